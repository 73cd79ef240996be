"""IPOPT, through CasADi, set up for accuracy and silence."""

from typing import Any

import casadi

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "constr_viol_tol": 1e-9,
    "acceptable_constr_viol_tol": 1e-8,
    "bound_relax_factor": 0.0,  # or the optimum would lie outside the limits
    "max_iter": 300,
    "option_file_name": "",
}


def ipopt(program: dict[str, Any], **options: Any) -> Any:
    settings = {"ipopt": _OPTIONS | options, "print_time": False, "show_eval_warnings": False}
    return casadi.nlpsol("optimum", "ipopt", program, settings | {"calc_lam_p": False})
