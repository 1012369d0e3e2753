"""The mistakes in what a campaign says of its inputs, all at once."""

from __future__ import annotations

import math
from collections.abc import Iterator

from mlcf.campaign.config import convert
from mlcf.campaign.config.keys import Campaign
from mlcf.core.errors import InputError
from mlcf.inputs.statement.families import FORMS
from mlcf.inputs.statement.reading import MOST_COLUMNS, Statement, layout_of, read_input
from mlcf.inputs.statement.slips import of_lognormal


def input_mistakes(campaign: Campaign, *, needed: bool = True) -> Iterator[InputError]:
    """Each message starts with its key. A table whose rows carry scores has no `needed` inputs."""
    kinds = [key for key in ("inputs", "population", "posterior") if getattr(campaign, key)]
    seeded = bool(campaign.simulator and campaign.simulator.seed)
    if len(kinds) > 1 or not (kinds or seeded or (not needed and campaign.inputs is None)):
        yield InputError(
            f"`{kinds[-1] if kinds else 'inputs'}`: give exactly one of `inputs`, `population` and"
            " `posterior`, as in `inputs: {x: {distribution: normal, mean: 0, sd: 1}}`. A simulator"
            " whose only randomness is its seed needs none, but `simulator.seed: true`."
        )
        return
    if campaign.correlations and not campaign.inputs:
        yield InputError("`correlations` is for stated `inputs`. Add them, or remove it.")
    for key in ("stan", "data", "executable") if campaign.posterior else ():
        given = getattr(campaign.posterior, key)
        if given is not None and not (campaign.folder / given).is_file():
            yield InputError(
                f"`posterior.{key}`: there is no file {campaign.folder / given}. Give its path"
                " relative to the campaign file."
            )
    read: dict[str, Statement] = {}
    for name, stated in (campaign.inputs or {}).items():
        try:
            if not name.strip() or set(name) & set("[]{}"):
                raise InputError(f"`inputs.{name}` needs a name without brackets or braces.")
            statement = read_input(f"inputs.{name}", stated.stated)
            _doubts(stated.distribution, statement)
            read[name] = statement
        except InputError as error:
            yield from _each(error)
    fixed = len(read) == len(campaign.inputs or ()) and not any(it.varies for it in read.values())
    if read and fixed and not seeded:
        yield InputError(
            "`inputs` are all constant, so there is nothing to average. Give one a distribution, or"
            " set `simulator.seed: true` if the simulator is random."
        )
    elif len(layout_of(read).columns) > MOST_COLUMNS:
        yield InputError(
            f"`inputs` has over {MOST_COLUMNS:,} numbers. Fix those that matter least."
        )
    elif campaign.population:
        try:
            convert.input_layout(campaign)
        except InputError as error:
            yield error
    elif campaign.correlations and campaign.inputs:
        yield from _of_correlations(campaign, set(read))


def method_mistakes(campaign: Campaign) -> Iterator[InputError]:
    """The paper's kernels, and the rule that they size, on sound inputs that have no density."""
    stated = {"estimator.method": campaign.estimator.method, "plan.rule": campaign.plan.rule}
    for name, method in (campaign.study.methods or {}).items():
        stated[f"study.methods.{name}.estimator.method"] = method.estimator.method
        stated[f"study.methods.{name}.sizes"] = "mlcf" if method.sizes == "mlcf" else None
    kernels = {key: it for key, it in stated.items() if it in ("mlcf", "mlcf-split", "mlbq")}
    for key, name in kernels.items() if kernels and not convert.has_density(campaign) else ():
        yield InputError(
            f"`{key}` is {name}, which needs continuous inputs, and not whole numbers, choices, a"
            " population or a seed alone. Remove it, or use mlmc."
        )


def input_warnings(campaign: Campaign) -> Iterator[str]:
    """Of sound inputs, the slips that may have been made."""
    for name, it in (campaign.inputs or {}).items():
        yield from _doubts(it.distribution, read_input(f"inputs.{name}", it.stated))


def _doubts(distribution: str, statement: Statement) -> list[str]:
    """Raises what is sure to be wrong. The common inputs need no scipy.stats, which is slow."""
    laws = statement.laws
    cut = any(math.isfinite(law.low) or math.isfinite(law.high) for law in laws)
    if cut or distribution not in (*FORMS, "choice", "constant", "multivariate_normal"):
        from mlcf.inputs.statement.frozen import frozen_input

        return frozen_input(statement).warnings
    doubts = [of_lognormal(statement, it.keywords) for it in laws if it.family == "lognorm"]
    return [doubt for doubt in doubts if doubt][:1]


def _of_correlations(campaign: Campaign, sound: set[str]) -> Iterator[InputError]:
    """A wrong input is taken as normal, so that it hides no mistake among the correlations."""
    from mlcf.inputs.stated import Stated

    stand_in = {"distribution": "normal", "mean": 0, "sd": 1}
    inputs = {
        name: it.stated if name in sound else stand_in
        for name, it in (campaign.inputs or {}).items()
    }
    try:
        Stated(inputs, [it.model_dump(exclude_none=True) for it in campaign.correlations])
    except InputError as error:
        yield from _each(error)


def _each(error: InputError) -> Iterator[InputError]:
    return map(InputError, getattr(error, "messages", [str(error)]))
