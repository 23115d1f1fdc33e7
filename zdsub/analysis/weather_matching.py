"""Finding, in new weather files, the field that stands for each of a model's covariates.

A covariate that is in the table of equivalents takes every field of its own kind, whichever weather
model made it. Failing that, it takes the one near match. Any other covariate goes by its name.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from zdsub.catalog.covariates import CovariateSpec
from zdsub.errors import InputError
from zdsub.notices import Notice, Remedy, Setting
from zdsub.readers.weather.equivalents import (
    CENTRES,
    ERA5,
    GEOPOTENTIAL,
    GFS,
    Form,
    Quantity,
    forms_named,
)
from zdsub.readers.weather.fields import Field
from zdsub.readers.weather.markers import Floor
from zdsub.readers.weather.runs import from_runs
from zdsub.readers.weather.source import CovariateSource, choose_fields
from zdsub.readers.weather.translation import translated
from zdsub.readers.weather.units import conversion
from zdsub.readers.weather.variable_choice import (
    LAYER,
    all_levels,
    full_names,
    named,
    names_held,
    split_level,
    split_variable,
)
from zdsub.text import short_list
from zdsub.voxels.manifest import Covariate

_MOST_LISTED = 60
# Refusals whose own advice is for a catalog.
_CHOICES = (
    "no_such_level",
    "no_such_qualifier",
    "several_fields",
    "several_level_types",
    "several_levels",
    "several_variables",
)
_NCEP_FILES = re.compile(r"(?<![a-z])(gfs|gdas|nam|hrrr|rap)(?![a-z])|gfsanl|pgrb2", re.IGNORECASE)


class Match(NamedTuple):
    source: CovariateSource
    remarks: list[Notice]
    """On a field that is not the training files' own."""
    floor: Floor
    """What its transform could not take, once it has been read."""


class _Trained(NamedTuple):
    """What the training files' field is in the table."""

    quantity: Quantity
    form: Form
    is_known: bool


def match_covariates(
    wanted: Mapping[str, Covariate], fields: Sequence[Field], variables: Mapping[str, str]
) -> dict[str, Match]:
    """Raises once for all the covariates that are missing, since a forecast often lacks several."""
    matches, missing = {}, []
    for name, covariate in wanted.items():
        variable = covariate.variable or name
        given = variables.get(name) or variables.get(variable)
        trained = _in_table(variable, covariate, fields)
        equivalents = _equivalents(trained, fields) if trained and not given else []
        try:
            matches[name] = _match(name, covariate, trained, equivalents, fields, given)
        except InputError as error:
            bare = split_variable(split_level(given or variable)[0])[0]
            offered = equivalents or named(fields, bare)
            if not (given or offered):
                missing.append(name)
                continue
            notice = error.notice
            if notice.code in _CHOICES and offered:
                notice = _with_choices(notice.without_remedies(), name, offered, fields)
            raise InputError(notice.prefixed(f"Covariate '{name}': ")) from None
    if missing:
        needed = (f"'{n}' ({wanted[n].label}, as '{wanted[n].variable or n}')" for n in missing)
        held = short_list(names_held(fields), _MOST_LISTED)
        raise InputError(
            Notice(
                "missing_weather",
                f"The weather lacks what the model needs: {'; '.join(needed)}. The files hold: "
                f"{held or 'no field on a map'}. Add files",
                Remedy(
                    ", or give their own name for it, as in ", variable_setting(missing[0], "NAME")
                ),
                ".",
                covariates=missing,
            )
        )
    return matches


def variable_setting(name: str, variable: str) -> Setting:
    return Setting("variables", f"{name}={variable}", f"`variables={{'{name}': '{variable}'}}`")


def _with_choices(
    cause: Notice, name: str, offered: Sequence[Field], fields: Sequence[Field]
) -> Notice:
    choices = full_names(offered, fields)
    listed = "; ".join(f"{name}={choice}" for choice in choices[:_MOST_LISTED])
    more = f"; and {len(choices) - _MOST_LISTED} more" if len(choices) > _MOST_LISTED else ""
    return cause.followed_by(
        f" Choose from: {listed}{more}.",
        Remedy("Give your choice as in ", variable_setting(name, choices[0]), "."),
    )


def _seems_ncep(covariate: Covariate) -> bool:
    """Only files with several kinds of CAPE or CIN make a catalog name the surface."""
    return covariate.level_type == "surface" or bool(_NCEP_FILES.search(covariate.source))


def _in_table(variable: str, covariate: Covariate, fields: Sequence[Field]) -> _Trained | None:
    """ERA5, GFS and ARPEGE all have a plain `cape`, so its name may not tell which it was."""
    name, qualifiers = split_variable(variable)
    level, level_type = covariate.level or covariate.file_level, covariate.level_type
    if layer := re.fullmatch(r"(\d+)-0", qualifiers.pop(LAYER, "")):
        level = float(layer[1])
    found = [(each, form) for each, form in forms_named(name) if form.is_at(level, level_type)]
    if qualifiers or covariate.static or not found:
        return None
    quantity = found[0][0]
    forms = [form for each, form in found if each is quantity]
    if len({form.kind for form in forms}) == 1:
        return _Trained(quantity, forms[0], True)
    if covariate.centre:
        own = (form for form in forms if CENTRES[form.model] == covariate.centre)
        return next((_Trained(quantity, form, True) for form in own), None)
    if _seems_ncep(covariate):
        return _Trained(quantity, next(form for form in forms if form.model == GFS), True)
    if not covariate.from_runs:
        return _Trained(quantity, forms[0], True)
    # It learnt from some forecast, most likely from that which it is given now.
    held = {form for field in fields for form, _ in quantity.parts_of(field)}
    return _Trained(quantity, next((form for form in forms if form in held), forms[0]), False)


def _equivalents(trained: _Trained, fields: Sequence[Field]) -> list[Field]:
    """Those of the training field's kind, or else all the near matches."""
    parts = [each for field in fields for each in trained.quantity.parts_of(field)]
    alike = [(form, part) for form, part in parts if form.kind == trained.form.kind]
    # A file may hold two of them, as IFS's do `z` and `gh`.
    names: dict[str, str] = {}
    for _, part in sorted(alike, key=lambda each: each[1].name not in trained.form.names):
        names.setdefault(part.file, part.name)
    return [part for _, part in alike if names[part.file] == part.name] or [p for _, p in parts]


def _match(
    name: str,
    covariate: Covariate,
    trained: _Trained | None,
    equivalents: list[Field],
    fields: Sequence[Field],
    given: str | None,
) -> Match:
    variable, level, level_type = split_level(given or covariate.variable or name)
    keys = covariate.model_dump(include={"level", "level_type", "static", "fill", "aggregate"})
    keys["missing"] = covariate.missing
    if level is not None or level_type:
        keys |= {"level": level, "level_type": level_type}
    elif given and not all_levels(named(fields, variable)):  # its name says the level
        keys |= {"level": None, "level_type": None}
    spec = CovariateSpec.model_construct(variable=variable, **keys)
    if trained and equivalents:
        chosen = _choose_equivalents(name, spec, trained, equivalents)
    else:
        chosen = choose_fields(name, spec, fields)
    chosen, remarks = _one_centre_for_each_run(chosen)
    if trained:
        chosen, more = _as_trained(name, covariate, trained, chosen, fields)
        remarks += more
    floor = Floor(0 if covariate.transform == "sqrt" else -1)
    if covariate.transform:
        # A negative number of degrees Celsius is a positive one of kelvins.
        offsets = ((conversion(field.units, covariate.units) or (1, 0))[1] for field in chosen)
        chosen = chosen if any(offsets) else [floor.under(field) for field in chosen]
    return Match(_source(name, covariate, spec, chosen), remarks, floor)


def _choose_equivalents(
    name: str, spec: CovariateSpec, trained: _Trained, equivalents: list[Field]
) -> list[Field]:
    quantity = trained.quantity
    if len({form.kind for field in equivalents for form, _ in quantity.parts_of(field)}) > 1:
        text = (
            f"the model was trained on {quantity.title} {trained.form.kind}. The files lack it, "
            "and hold several near matches."
        )
        raise InputError(Notice("several_fields", text))
    levels = {} if quantity is GEOPOTENTIAL else {"level": None, "level_type": None}
    groups: dict[tuple[str, str], list[Field]] = {}
    for field in equivalents:
        groups.setdefault((field.name, field.centre), []).append(field)
    chosen = [
        field
        for (variable, _), group in groups.items()
        for field in choose_fields(
            name, spec.model_copy(update=levels | {"variable": variable}), group
        )
    ]
    order = {file: rank for rank, file in enumerate(dict.fromkeys(f.file for f in equivalents))}
    return sorted(chosen, key=lambda field: order[field.file])


def _one_centre_for_each_run(fields: list[Field]) -> tuple[list[Field], list[Notice]]:
    """Two weather models' steps must not alternate, nor their running totals be differenced."""
    if len({field.centre for field in fields if field.from_runs}) < 2:
        return fields, []
    firsts: dict[int, Field] = {}
    kept, remarks = [], []
    for field in fields:
        owners = [firsts.setdefault(run, field) for run in field.records["run"].tolist()]
        if rival := next((each for each in owners if each.centre != field.centre), None):
            text = (
                "the files hold two weather models' runs that start at the same time. That of "
                f"{rival.file} is used."
            )
            remarks = [Notice("rival_runs", text)]
        else:
            kept.append(field)
    return kept, remarks


def _as_trained(
    name: str, covariate: Covariate, trained: _Trained, chosen: list[Field], fields: Sequence[Field]
) -> tuple[list[Field], list[Notice]]:
    """The chosen fields in the training field's sign and units, and what is to be said of them."""
    quantity, wanted = trained.quantity, trained.form
    result = []
    seen: dict[Form | None, tuple[Field, list[str]]] = {}
    for field in chosen:
        form = next((form for form, _ in quantity.parts_of(field)), None)
        new, steps = field, list[str]()
        if form:
            new, steps = translated(field, quantity, form, wanted, covariate.units)
        result.append(new)
        seen.setdefault(form, (field, steps))
    remarks = []
    owner = f"{wanted.model}'s" if wanted.kind else "the training files'"
    ours = f"{owner} {covariate.variable or name}"
    for form, (field, steps) in seen.items():
        if form is None:
            if wanted.kind and field.centre and trained.is_known:
                text = (
                    f"the model was trained on {ours}, {wanted.kind}. zdsub does not know whether "
                    f"{field.name} in these files is the same."
                )
                remarks.append(Notice("near_match", text))
            continue
        renamed = {*form.names}.isdisjoint(wanted.names)
        if not (renamed or steps or form.level != wanted.level or form.kind != wanted.kind):
            continue
        theirs, done = full_names([field], fields)[0], "".join(f" {step}" for step in steps)
        if form.kind == wanted.kind:
            kind = f", {form.kind}," if quantity.title.isupper() else ""
            remarks.append(Notice("equivalent_field", f"{theirs}{kind} stands for {ours}.{done}"))
        else:
            text = (
                f"{theirs} is {form.kind}, and the model was trained on {ours}, {wanted.kind}. "
                f"Counts and probabilities may be biased.{done}"
            )
            remarks.append(Notice("near_match", text))
    if not trained.is_known and wanted.model != ERA5:
        cause = Notice(
            "training_source_unknown",
            f"the model does not say whose weather it was trained on, and {wanted.model}'s "
            f"{quantity.title} {wanted.kind} is assumed.",
        )
        remarks.append(_with_choices(cause, name, named(fields, chosen[0].name), fields))
    return result, remarks


def _source(
    name: str, covariate: Covariate, spec: CovariateSpec, chosen: list[Field]
) -> CovariateSource:
    # How the training files were accumulated says nothing of a forecast run, which tells its own.
    stated = all((each.records["start"] == each.records["run"]).all() for each in chosen)
    if not (from_runs(chosen) and (stated or not covariate.from_runs)):
        spec = spec.model_copy(update={"accumulation": covariate.accumulation})
    step = covariate.resolution.hours if covariate.resolution else 0
    try:
        source = CovariateSource(name, chosen, spec, covariate.units, step)
    except InputError as error:
        if error.notice.code != "fill_in_running_total":
            raise
        # Nobody can take `fill` out of a saved model. Without it, gaps are left out.
        return _source(name, covariate, spec.model_copy(update={"fill": None}), chosen)
    if source.units and covariate.units and conversion(source.units, covariate.units) != (1, 0):
        raise InputError(
            f"the model takes it in {covariate.units}, and {source.variable} is in {source.units}, "
            "which zdsub cannot convert. Check the variable, or convert the files."
        )
    source.units = source.units or covariate.units  # so that derived covariates get theirs
    return source
