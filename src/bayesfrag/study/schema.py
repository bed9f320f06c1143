"""The keys of a study file, and the rules between them. Light to import, so errors come at once."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from bayesfrag import limits
from bayesfrag.arguments import check_discount_rate
from bayesfrag.capacity import Capacity
from bayesfrag.damage_states import SYSTEM, check_consequences, system_states
from bayesfrag.errors import InputError, listing, suggestion
from bayesfrag.interaction import Exponent, Interaction
from bayesfrag.priors import Priors


def _beside_study(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str):
        raise InputError("must be a path in quotes.")
    if any(character < " " for character in value):
        raise InputError("has a backslash that TOML read as an escape. Write the path with / instead.")
    return Path((info.context or {}).get("folder", ".")) / Path(value.replace("\\", "/")).expanduser()


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_values(value: Any) -> Any:
    """The groups of a swept flag are named True and False."""
    return [str(item) if isinstance(item, bool) else item for item in _as_list(value)]


File = Annotated[Path, BeforeValidator(_beside_study)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(gt=0)]
Names = Annotated[list[str], BeforeValidator(_as_list)]
Values = Annotated[list[float] | list[str], BeforeValidator(_as_values)]
Files = Annotated[list[File], BeforeValidator(_as_list)]
Where = dict[str, str | float | list[str | float]]
Correlation = float | list[list[float]]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class Rows(Section):
    im_unit: str | None = None
    covariates: Names = []
    categorical: Names = []
    where: Where | None = None


class Cells(Section):
    file: File | list[File] | None = None
    rows: Count | str | None = None
    columns: Count | str | None = None
    along: Literal["file", "row", "column"] | None = None
    values: list[float] | list[str] | None = None


def _as_cells(value: Any) -> Any:
    return {"columns": value} if isinstance(value, int | str) else value


def _as_bank(value: Any, info: ValidationInfo) -> Path | bool:
    return value if isinstance(value, bool) else _beside_study(value, info)


class Data(Rows):
    layout: dict[str, Annotated[Cells, BeforeValidator(_as_cells)]] = {}
    file: File | None = None
    im: str | None = None
    record: str | None = None
    station: str | None = None
    structure: str | None = None
    collapsed: str | Where | None = None
    converged: str | Where | None = None
    error_code: str | None = None
    status: str | None = None
    nonconverged: Literal["exclude", "collapse"] | None = None
    censored: str | Where | None = None
    magnitudes: bool = False
    rank_ims: Names = []
    metadata: File | None = None
    bank: Annotated[Path | bool, BeforeValidator(_as_bank)] = False


class Counts(Rows):
    file: File
    im: str
    runs: str | Count
    exceedances: dict[str, str]
    reused: bool | None = None


class Survey(Rows):
    file: File
    im: str
    state: str
    states: list[str]
    zero_im: Positive | None = None
    site: str | None = None
    event: str | None = None
    im_sd: Annotated[float, Field(ge=0)] | str | None = None


class Evidence(Section):
    file: File
    im: str
    state: str
    im_sd: Annotated[float, Field(ge=0)] | str | None = None
    event: str | None = None
    event_share: Annotated[float, Field(ge=0, le=1)] | None = None
    im_unit: str | None = None
    zero_im: Positive | None = None
    where: Where | None = None


class StripeSummary(Section):
    file: File
    im: str
    im_unit: str | None = None
    runs: str | Count
    log_means: dict[str, str]
    log_sds: dict[str, str]
    correlations: dict[str, dict[str, str]] | None = None
    ddof: Literal[0, 1] = 1


class Published(Section):
    im: str
    im_unit: str = "g"
    im_range: list[Positive]
    coefficients: dict[str, list[float] | dict[str, list[float]]]
    sigma: dict[str, Positive]
    correlation: Correlation | None = None


class Distribution(Section):
    """Exactly one of these."""

    normal: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    lognormal: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    uniform: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    values: Values | None = None
    probabilities: list[float] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.model_fields_set not in ({"normal"}, {"lognormal"}, {"uniform"}, {"values", "probabilities"}):
            raise InputError(
                "give one of normal = [mean, sd], lognormal = [median, dispersion], uniform = [low, high], "
                "or values with probabilities."
            )
        if (self.normal and self.normal[1] <= 0) or (self.uniform and self.uniform[1] <= self.uniform[0]):
            raise InputError("the distribution needs a positive spread.")
        values, chances = self.values or [], self.probabilities
        if chances is not None and (
            len({*values}) != len(chances)
            or len(values) != len(chances)
            or abs(sum(chances) - 1) > 1e-3
            or min(chances) < 0
        ):
            raise InputError("give each value once, with probabilities that sum to 1.")
        return self

    def frozen(self) -> Any:
        """As a `scipy.stats` distribution, or {value: probability}."""
        from scipy import stats

        if self.normal:
            return stats.norm(*self.normal)
        if self.lognormal:
            return stats.lognorm(self.lognormal[1], scale=self.lognormal[0])
        if self.uniform:
            return stats.uniform(self.uniform[0], self.uniform[1] - self.uniform[0])
        return dict(zip(self.values or (), self.probabilities or (), strict=True))


class Structure(Section):
    model: File
    files: Names = []
    parameters: dict[str, bool | int | float | str] = {}
    sweep: dict[str, list[bool] | list[int] | list[float] | list[str]] = {}
    samples: Annotated[int, Field(ge=2, le=10_000)] | None = None
    random: dict[str, Distribution] = {}
    correlations: dict[str, dict[str, float]] = {}
    time_limit: Positive = 3600.0

    @model_validator(mode="after")
    def _sampled(self) -> Self:
        if bool(self.random) != (self.samples is not None):
            raise InputError("`samples` and [structure.random] go together. Give both or neither.")
        if self.correlations and not self.random:
            raise InputError("`correlations` are between the parameters of [structure.random]. Add those.")
        if any(distribution.values for distribution in self.random.values()):
            raise InputError(
                "random parameters take normal, lognormal or uniform. Use `sweep` for a list of values."
            )
        return self


class Selection(Section):
    metadata: File
    magnitude: list[float]
    distance: list[float]
    per_bin: Count
    vs30: list[float] | None = None


class Stripe(Section):
    level: Positive
    records: Files = []
    names: File | None = None


class Motions(Section):
    records: Files = []
    pairs: File | None = None
    stripes: list[Stripe] = []
    angle: float | list[float] | Literal["random"] | None = None
    names: File | None = None
    count: Annotated[int, Field(gt=0, le=100_000)] | None = None
    unit: str | None = None
    dt: Positive | File | None = None
    select: Selection | None = None
    scaling: Literal["cloud", "stripes", "incremental", "adaptive"]
    levels: list[Positive] = []
    im: str = "PGA"
    measures: Names = []
    runs: Annotated[int, Field(gt=0, le=10_000)] | None = None
    batch: Annotated[int, Field(gt=0, le=500)] | None = None
    max_scale: Annotated[float, Field(gt=1)] = limits.EXTREME_SCALE

    @model_validator(mode="after")
    def _adaptive(self) -> Self:
        if self.scaling != "adaptive":
            if given := sorted({"runs", "batch", "max_scale"} & self.model_fields_set):
                raise InputError(f'`{given[0]}` needs scaling = "adaptive".')
        elif not self.runs or len(self.levels) < 2:
            raise InputError(
                "an adaptive campaign needs `runs`, how many it may make, and `levels`, the least and the "
                "greatest intensity."
            )
        elif len(self.levels) > 2:
            raise InputError("an adaptive campaign takes two `levels`: the least and the greatest intensity.")
        return self

    @model_validator(mode="after")
    def _own_records(self) -> Self:
        if self.stripes and (self.scaling != "stripes" or self.levels or self.names):
            raise InputError(
                '`stripes` needs scaling = "stripes", and takes the place of `levels` and `names`.'
            )
        if any(not (stripe.records or stripe.names) for stripe in self.stripes):
            raise InputError("each of `stripes` needs its `records`, or `names` that pick from those of all.")
        if len({stripe.level for stripe in self.stripes}) < len(self.stripes):
            raise InputError("each of `stripes` needs a `level` of its own.")
        return self


class Component(Section):
    demand: str | None = None
    unit: str | None = None
    capacity: dict[str, float | str]
    dispersion: float | dict[str, float] = 0.0
    median_uncertainty: float = 0.0
    censored_at: Positive | None = None
    collapsed_at: Positive | None = None

    def as_capacity(self) -> Capacity:
        return Capacity(self.capacity, self.dispersion, self.median_uncertainty)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        self.as_capacity()
        return self


class Model(Section):
    mean: (
        Annotated[
            list[Literal["linear", "quadratic", "stripes", "flexible", "spectral"]],
            BeforeValidator(_as_list),
            Field(min_length=1),
        ]
        | None
    ) = None
    dispersion: Annotated[
        list[Literal["constant", "smooth", "stripes"]], BeforeValidator(_as_list), Field(min_length=1)
    ] = ["constant"]
    combine: Literal["stacking", "best"] = "stacking"
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    draws: Annotated[int, Field(ge=25, le=100_000)] = 1000
    tune: Annotated[int, Field(ge=25, le=100_000)] = 300
    chains: Annotated[int, Field(ge=2, le=64)] = 4
    priors: dict[str, float | list[float]] = {}

    def as_priors(self) -> Priors:
        return Priors(**self.priors)  # type: ignore[arg-type]

    @model_validator(mode="after")
    def _known_priors(self) -> Self:
        for name in self.priors:
            if name not in vars(Priors()):
                raise InputError(f"there is no prior '{name}'. {suggestion(name, vars(Priors()))}")
        self.as_priors()
        return self


class ExponentPrior(Section):
    median: Positive
    dispersion: Positive


class Observations(Section):
    file: File
    state: str
    demands: dict[str, str] = {}
    magnitudes: bool = False
    where: Where | None = None


class System(Section):
    exponents: dict[str, Positive | ExponentPrior] | None = None
    capacity_correlation: Correlation = 0.0
    states: list[str] | None = None
    observations: Observations | None = None
    model_error: Annotated[float, Field(ge=0, le=1.5)] = 0.0

    def as_interaction(self) -> Interaction | None:
        if self.exponents is None:
            return None
        return Interaction(
            **{
                name: Exponent(n.median, n.dispersion) if isinstance(n, ExponentPrior) else n
                for name, n in self.exponents.items()
            }
        )


def _as_weights(value: Any, info: ValidationInfo) -> Any:
    return _beside_study(value, info) if isinstance(value, str) else value


class Hazard(Section):
    file: Annotated[Files, Field(min_length=1)]
    weights: Annotated[list[float] | Path | None, BeforeValidator(_as_weights)] = None
    site: str | None = None
    imt: str | None = None
    statistic: str | float | None = None
    values: Literal["rates", "probabilities"] | None = None
    years: Positive | None = None
    im_unit: str | None = None
    service_life: Positive = 50.0
    over: dict[str, Distribution] = {}


class Decision(Section):
    cost: Annotated[float, Field(ge=0)]
    discount_rate: float
    consequence: str | None = None
    before: dict[str, Values] = {}
    after: dict[str, Values] = {}
    study: File | None = None

    @model_validator(mode="after")
    def _two_alternatives(self) -> Self:
        check_discount_rate(self.discount_rate)
        if not (self.after or self.study):
            raise InputError(
                "give the covariates' values `after` the change, or the `study` of the changed bridge."
            )
        return self


class Output(Section):
    im: (
        Annotated[
            list[Annotated[float, Field(ge=0)]],
            BeforeValidator(_as_list),
            Field(min_length=1, max_length=2000),
        ]
        | None
    ) = None
    level: Annotated[float, Field(gt=0, lt=1)] = 0.9
    covariates: dict[str, Values] = {}
    average_over: Names | None = None
    title: str | None = None
    figures: Literal["svg", "pdf", "png"] | None = None


class Study(Section):
    data: Data | None = None
    structure: Structure | None = None
    motions: Motions | None = None
    counts: Counts | None = None
    survey: Survey | None = None
    stripe_summary: StripeSummary | None = None
    published: Published | None = None
    components: Annotated[dict[str, Component], Field(max_length=limits.COMPONENTS)] = {}
    model: Model = Field(default_factory=Model)
    system: System = Field(default_factory=System)
    hazard: Hazard | None = None
    unknown: dict[str, Distribution] = {}
    evidence: Evidence | None = None
    consequences: dict[str, dict[str, float]] = {}
    decision: Decision | None = None
    output: Output = Field(default_factory=Output)

    @property
    def capacities(self) -> dict[str, Capacity]:
        return {name: component.as_capacity() for name, component in self.components.items()}

    @property
    def im(self) -> str:
        """The name of the curves' intensity measure."""
        sections = (self.data, self.motions, self.counts, self.survey, self.stripe_summary, self.published)
        return next(section.im for section in sections if section and section.im)

    @property
    def covariates(self) -> list[str]:
        rows = self.data or self.counts or self.survey
        return [
            *(rows.covariates + rows.categorical if rows else ()),
            *(self.structure.sweep if self.structure else ()),
            *(["angle"] if self.motions and isinstance(self.motions.angle, list) else ()),
        ]

    @property
    def has_table(self) -> bool:
        return bool(self.data and (self.data.file or self.data.layout))

    @property
    def demand_columns(self) -> dict[str, str]:
        return {name: component.demand or name for name, component in self.components.items()}

    @property
    def states(self) -> tuple[str, ...]:
        """The system's, mildest first."""
        if self.counts or self.survey:
            return tuple(
                self.counts.exceedances if self.counts else self.survey.states if self.survey else ()
            )
        published = self.published.coefficients if self.published else {}
        by_component = {name: list(own) for name, own in published.items() if isinstance(own, dict)}
        by_component |= {name: list(c.capacity) for name, c in self.components.items()}
        return system_states(by_component, self.system.states)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = [self.data or self.structure, self.counts, self.survey, self.stripe_summary, self.published]
        if sum(source is not None for source in sources) != 1:
            raise InputError(
                "a study needs exactly one of [data], [structure] with [motions], [counts], [survey], "
                "[stripe_summary] or [published]."
            )
        if (self.structure is None) != (self.motions is None):
            raise InputError("[structure] and [motions] go together. Give both.")
        if (
            self.data
            and not self.structure
            and (
                lacking := [
                    key for key in ("file", "im")[bool(self.data.layout) :] if getattr(self.data, key) is None
                ]
            )
        ):
            raise InputError(f"[data] needs the key '{lacking[0]}'.")
        demand_only = {"mean", "dispersion"} & self.model.model_fields_set
        if (self.counts or self.survey) and (
            self.components or self.system.model_fields_set - {"model_error"}
        ):
            raise InputError(
                "counts and surveys describe the whole structure. Remove [components] and [system]."
            )
        if (self.counts or self.survey or self.published) and demand_only:
            raise InputError(f"this kind of study fits no demand model. Remove model.{demand_only.pop()}.")
        if not self.components and (
            self.data or self.structure or self.stripe_summary or self.system.observations
        ):
            raise InputError("add a table [components.NAME] with a `capacity` for each component.")
        if self.stripe_summary and len(self.model.mean or [0]) * len(self.model.dispersion) > 1:
            raise InputError(
                "models of a stripe summary cannot be compared. Give one `mean` and one `dispersion`."
            )
        return self

    @property
    def adaptive(self) -> bool:
        return bool(self.motions and self.motions.scaling == "adaptive")

    @model_validator(mode="after")
    def _bank_suits(self) -> Self:
        bank = self.data.bank if self.data else False
        if bank is True and not self.structure:
            raise InputError(
                "bank = true takes a campaign's own records. For a table, give a file or a folder."
            )
        if "spectral" in (self.model.mean or ()) and not (bank or self.adaptive):
            raise InputError("the mean 'spectral' needs `bank` under [data].")
        if self.adaptive and self.motions and self.im != self.motions.im:
            raise InputError("an adaptive campaign chooses its runs for `im` of [motions]. Remove data.im.")
        if self.adaptive and self.data and "bank" in self.data.model_fields_set and not bank:
            raise InputError(
                "chosen runs are no sample, and must be fitted with their bank. Remove data.bank."
            )
        return self

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        if SYSTEM in self.components:
            raise InputError(
                f"'{SYSTEM}' names the whole bridge in the results. Call the component something else."
            )
        if self.components and not self.published:
            _ = self.states
            if interaction := self.system.as_interaction():
                interaction.check_covers(list(self.components))
        covariates = self.covariates
        for name in [
            *self.output.covariates,
            *(self.output.average_over or ()),
            *(self.hazard.over if self.hazard else ()),
            *self.unknown,
            *(self.decision.before if self.decision else ()),
            *(self.decision.after if self.decision and not self.decision.study else ()),
        ]:
            if name not in covariates:
                raise InputError(
                    f"'{name}' is not among the study's covariates ({listing(covariates) or 'it has none'})."
                )
        return self

    @model_validator(mode="after")
    def _sources_and_losses_agree(self) -> Self:
        given = {
            "[hazard.over]": self.hazard.over if self.hazard else (),
            "[output]": [*self.output.covariates, *(self.output.average_over or ())],
        }
        for place, names in given.items():
            if both := [name for name in self.unknown if name in names]:
                raise InputError(f"'{both[0]}' is under both [unknown] and {place}. Remove it from one.")
        for name, values in self.consequences.items():
            check_consequences(values, self.states, f"The consequences '{name}'")
        if not self.decision:
            return self
        if not (self.hazard and self.consequences):
            raise InputError("a decision needs [hazard], and [consequences.NAME] in the unit of its `cost`.")
        chosen = self.decision.consequence
        if chosen not in self.consequences and (chosen or len(self.consequences) > 1):
            raise InputError(
                "decision.consequence must name the one that its `cost` is set against: "
                f"{listing(self.consequences)}."
            )
        return self
