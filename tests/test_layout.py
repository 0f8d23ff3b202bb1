"""The generic code asks a model what it needs to know, so a subclass works as its parent does."""

import ast
from pathlib import Path

import pytest

import zfb
from zfb import datasets, models, planning
from zfb.report.analysis import candidates

GEAR = datasets.sun_gear()
CASES = {
    "accelerated": (
        {"stress": "celsius:arrhenius", "use": "celsius:40", "activation_energy": 0.7, "shape": 2},
        datasets.simulated_ovens(),
    ),
    "beta-hierarchy": ({}, GEAR),
    "degradation": ({"threshold": 60}, datasets.simulated_wear()),
    "exponential-chain": ({}, datasets.valve()),
    "failure-modes": ({"shape": 2}, datasets.simulated_pumps()),
    "finite-lot": ({"size": 100}, datasets.lot_stages()),
    "life-regression": (
        {"formula": "log(celsius)", "use": "celsius:40"},
        datasets.simulated_ovens(),
    ),
    "lifetime": ({}, GEAR),
    "pooled-binomial": ({}, datasets.simulated_lots()),
    "pooled-lifetime": ({"shape": 2}, datasets.simulated_batches()),
    "pooled-rate": ({}, datasets.simulated_plants()),
    "system": ({}, datasets.simulated_system()),
    "truncated-beta": ({"method": "hierarchical"}, GEAR),
    "weibull-chain": ({}, datasets.weibull_18()),
}


def subclass_of(parent):
    return type(f"My{parent.__name__}", (parent,), {})


@pytest.mark.parametrize("package", ["cli", "core", "planning", "report", "studies"])
def test_the_generic_code_names_no_model_class(package):
    """import-linter cannot see a class that is taken from `zfb.models` itself."""
    paths = list((Path(zfb.__file__).parent / package).glob("*.py"))
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]
    names = {getattr(node, key, None) for node in nodes for key in ("id", "attr", "name")}
    assert "InputError" in names  # so the files were found and read
    assert not names & set(models.__all__)


@pytest.mark.parametrize("name", models.BY_NAME)
def test_a_subclass_is_compared_with_its_parent_and_inherits_its_studies(name):
    (settings, data), kind = CASES[name], models.BY_NAME[name]
    parent, child = kind(**settings), subclass_of(kind)(**settings)
    if "log_evidence" in parent.exact(data).quantities:
        assert zfb.compare([parent, child], data).table.weight.tolist() == pytest.approx([0.5, 0.5])
    else:
        with pytest.raises(zfb.InputError, match="has no evidence"):
            zfb.compare([parent, child], data)
    assert repr(child._default_sweep(data)) == repr(parent._default_sweep(data)) != "{}"
    if name != "finite-lot":
        assert type(child._design(data, ())) is type(parent._design(data, ()))


def test_a_subclass_of_pooled_lifetime_is_compared_with_lifetime():
    pair = models.Lifetime(shape=2), subclass_of(models.PooledLifetime)(shape=2)
    data = datasets.simulated_batches()
    expected = [model.exact(data).quantities["log_evidence"] for model in pair]
    assert zfb.compare(pair, data).table.log_evidence.tolist() == expected


def test_a_subclass_with_a_posterior_of_its_own_is_not_taken_for_its_parent():
    class WithFieldData(models.PooledRate):
        def solve(self, data, at):
            return super().solve(zfb.GroupData(data.failures, exposure=2 * data.exposure), at)

    with pytest.raises(zfb.InputError, match=r"evidence.* cannot be compared"):
        zfb.compare([models.PooledRate(), WithFieldData()], datasets.simulated_plants())


def test_a_fit_of_a_subclass_is_the_prior_of_a_plan():
    def units(kind):
        fit = kind().exact(datasets.simulated_lots())
        return planning.binomial(reliability=0.98, confidence=0.9, prior=fit).units

    assert units(subclass_of(models.PooledBinomial)) == units(models.PooledBinomial) > 0


@pytest.mark.parametrize(
    "data, settings, lead",
    [
        ("sun-gear", [], "lifetime"),
        ("sun-gear", ["stress"], "accelerated"),
        ("simulated-capacitors", ["formula", "use"], "life-regression"),
        ("sun-gear", ["failure-modes.unseen"], "failure-modes"),
        ("simulated-batches", ["shape"], "pooled-lifetime"),
        ("simulated-batches", ["horizon"], "lifetime"),
        ("simulated-batches", ["lifetime.shape"], "lifetime"),
        ("simulated-lots", [], "pooled-binomial"),
        ("simulated-lots", ["structure"], "system"),
        ("simulated-system", [], "system"),
        ("simulated-plants", [], "pooled-rate"),
    ],
)
def test_the_data_and_the_settings_choose_the_leading_model(data, settings, lead):
    assert candidates(datasets.SHIPPED[data](), settings, None)[0] == lead
