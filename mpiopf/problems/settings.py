"""The keys that several kinds of problem share."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from mpiopf.errors import InputError
from mpiopf.inputs.schema import AnyCase, Settings, Word

Bus = int | str


class Weibull(Settings):
    """Wind speed in m/s, through a cubic power curve."""

    shape: PositiveFloat
    scale: PositiveFloat
    cut_in: NonNegativeFloat = 3.0
    rated: PositiveFloat = 12.0
    cut_out: PositiveFloat = 25.0

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if not self.cut_in < self.rated <= self.cut_out:
            raise InputError("the speeds must rise from cut_in to rated to cut_out")
        return self


class Beta(Settings):
    """Irradiance as a share of that at which the plant gives its rating."""

    a: PositiveFloat
    b: PositiveFloat


class Plant(Settings):
    mw: NonNegativeFloat
    bus: Bus | None = None
    buses: Annotated[list[Bus], Field(min_length=1)] | Literal["all"] | None = None
    profile: Annotated[float, Field(ge=0, le=1)] | Word = 1.0
    price: float = 0.0
    curtail: bool = False
    weibull: Weibull | None = None
    beta: Beta | None = None
    history: str | None = None
    variance_penalty: NonNegativeFloat = 0.0

    @property
    def is_uncertain(self) -> bool:
        return bool(self.weibull or self.beta or self.history)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(map(bool, (self.weibull, self.beta, self.history))) > 1:
            raise InputError("give only one of weibull, beta and history")
        if self.bus is not None and self.buses:
            raise InputError("give either bus, or buses for the optimizer to choose from")
        return self


UNCERTAINTY_KEYS = ("weibull", "beta", "history", "variance_penalty")


class Penalty(Settings):
    """Fitness = objective + Σ weight × excess, or × excess² in the quadratic form."""

    form: Annotated[Literal["linear", "quadratic"], AnyCase] = "linear"
    weight: NonNegativeFloat | None = None
    slack: NonNegativeFloat | None = None
    voltage: NonNegativeFloat | None = None
    branch: NonNegativeFloat | None = None
    reactive: NonNegativeFloat | None = None
    angle: NonNegativeFloat | None = None
    region: NonNegativeFloat | None = None
    balance: NonNegativeFloat | None = None

    def coefficients(self, limit: str, default: float) -> tuple[float, float]:
        """Of the excess and of its square."""
        choices = (getattr(self, limit, None), self.weight, default)
        weight = next(choice for choice in choices if choice is not None)
        return (weight, 0.0) if self.form == "linear" else (0.0, weight)


def _weights(value: Any) -> Any:
    return {value: 1.0} if isinstance(value, str) else value


class Objective(Settings):
    cost: NonNegativeFloat = 0.0
    loss: NonNegativeFloat = 0.0
    deviation: NonNegativeFloat = 0.0

    @model_validator(mode="after")
    def _some_weight(self) -> Self:
        if not (self.cost or self.loss or self.deviation):
            raise InputError("give a weight above 0 to cost, loss or deviation")
        return self

    @property
    def unit(self) -> str:
        units = {(1, 0, 0): "$/h", (0, 1, 0): "MW", (0, 0, 1): "p.u."}
        return units.get((self.cost, self.loss, self.deviation), "weighted sum")  # type: ignore[arg-type]


Weights = Annotated[Objective, BeforeValidator(_weights)]


class ProblemSettings(Settings):
    kind: str
    penalty: Penalty = Penalty()


class DispatchSettings(ProblemSettings):
    case: Any
    load: NonNegativeFloat = 1.0
    objective: Weights = Objective(cost=1.0)
