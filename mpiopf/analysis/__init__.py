"""From stored results to tables, statistics, figures, reports and audits."""
