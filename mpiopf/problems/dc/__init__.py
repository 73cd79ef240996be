"""DC optimal power flow."""
