"""The check covers what is printed, and anyone's draws."""

from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import zfb
from zfb import datasets, models
from zfb.core.cross_check import cross_check
from zfb.core.fit import sampled
from zfb.core.model import bind
from zfb.core.result import findings
from zfb.models import BetaHierarchy
from zfb.sampling.compat import make_idata


class Case(NamedTuple):
    """Where it can, a case has a graph that another test compiles too."""

    data: object
    settings: dict
    wrong_prior: dict


OVENS = {"stress": "celsius:arrhenius", "use": "celsius:40", "mission": 1000, "age": 5000}
TERMS = {
    "formula": "arrhenius(celsius) + log(volts) + supplier + (1|lot)",
    "use": "celsius:100,volts:20,supplier:A",
}
CASES = {
    "accelerated": Case(datasets.simulated_ovens(), OVENS, {"shape": "Between(2, 5)"}),
    "beta-hierarchy": Case(datasets.engine(), {}, {"c": 12}),
    "degradation": Case(
        datasets.simulated_wear(), {"threshold": 50}, {"rate_sd": "Between(0.3, 0.6)"}
    ),
    "exponential-chain": Case(datasets.valve(), {}, {"exponent": 8}),
    "failure-modes": Case(
        datasets.simulated_pumps(), {"unseen": "rust"}, {"cumulative_hazard": "Gamma(2, 1.5)"}
    ),
    "finite-lot": Case(datasets.lot_stages(), {"size": 100, "reliability": 0.95}, {"a": 3}),
    "life-regression": Case(datasets.simulated_capacitors(), TERMS, {"shape": "Between(3, 5)"}),
    "lifetime": Case(
        datasets.sun_gear(), {"mission": 300, "horizon": 900}, {"shape": "Between(2, 5)"}
    ),
    "pooled-binomial": Case(datasets.simulated_lots(), {}, {"hyperprior": "gelman"}),
    "pooled-lifetime": Case(datasets.simulated_batches(), {}, {"shape": "Between(2, 5)"}),
    "pooled-rate": Case(datasets.simulated_plants(), {}, {"a": "Between(2, 10)"}),
    "system": Case(
        datasets.simulated_system(),
        {"structure": "series(pump, parallel(a, b), k_of_n(2, x, y, z))"},
        {"prior": "Beta(1, 3)"},
    ),
    "truncated-beta": Case(datasets.sun_gear(), {}, {"c": 12}),
    "weibull-chain": Case(datasets.weibull_18(), {"shape": 1.8}, {"exponent": 8}),
}
OWN_GRAPH = {"accelerated", "degradation", "life-regression"}
# Columns, and whole tables, that no posterior draw bears on.
NOT_FROM_THE_POSTERIOR = {
    # Labels and data.
    *("time", "at_risk", "source", "group", "units", "exposure", "failures", "size", "percent"),
    *("age", "mission.mission", "horizon", "survivors", "parameter", "defects_left"),
    *("mode", "level", "term", "change", "unit", "reading"),
    # Estimates by other methods, which are shown for comparison.
    *("classical_lower", "classical_upper", "any_shape_lower", "m_bayes_lower"),
    *("baseline_failure_probability", "maximum_likelihood.*"),
    # Quadrature under either engine: of the prior, and of tests that have not been run.
    *("prior_of_the_system.*", "further_tests.*"),
}
# The chains' least-squares curve does come from the draws, but is not worked out a second time.
# The manual lists it under "What it cannot see".
CURVE = {
    f"curve_estimates.{column}"
    for column in ("reliability", "failure_probability", "lower", "hazard", "hazard_upper")
}


def test_every_model_has_a_case():
    assert CASES.keys() == models.BY_NAME.keys()


@pytest.fixture(
    scope="module",
    params=[pytest.param(n, marks=[pytest.mark.heavy] * (n in OWN_GRAPH)) for n in models.BY_NAME],
)
def fit(request):
    case = CASES[request.param]
    fit = models.BY_NAME[request.param](**case.settings).fit(case.data, seed=1, draws=1000)
    assert fit.check(), fit.check().message
    return fit


def test_a_slip_in_any_printed_column_fails_the_check(fit, monkeypatch):
    bound, tables = bind(fit.model, fit.data), findings(fit.mcmc).tables
    kind = type(bound.answers)
    columns = [
        (table, column)
        for table in tables
        for column, values in tables[table].items()
        if NOT_FROM_THE_POSTERIOR.isdisjoint({column, f"{table}.{column}", f"{table}.*"})
        and np.isfinite(values.astype(float)).any()
    ]
    assert len(columns) >= (3 if fit.model.name == "system" else 7)
    right, missed = kind.findings, set()
    for table, column in columns:

        def slipped(self, posterior, table=table, column=column):
            found = right(self, posterior)
            values = found.tables[table][column]
            wrong = values / 10 if values.any() else values + 5
            found.tables[table] = found.tables[table] | {column: wrong}
            return found

        monkeypatch.setattr(kind, "findings", slipped)
        check = bound.fit_from(sampled(fit), None).check()
        if check or f"in {table}.{column}" not in check.message:
            missed.add(f"{table}.{column}")
    assert missed == CURVE & {f"{table}.{column}" for table, column in columns}


def test_the_wrong_tail_fails_the_check(fit, monkeypatch):
    bound = bind(fit.model, fit.data)
    kind = type(bound.answers)
    right = kind.estimates

    def other_tail(self, posterior):
        self.level = 1 - self.level
        table = right(self, posterior)
        self.level = 1 - self.level
        return table

    monkeypatch.setattr(kind, "estimates", other_tail)
    check = bound.fit_from(sampled(fit), bound.exact()).check()
    assert "a table does not agree with the draws" in check.message


def test_a_slip_in_the_exact_table_alone_fails_the_check(fit):
    bound = bind(fit.model, fit.data)
    exact = bound.exact()
    table, column = ("parameters", "median") if len(exact.parameters) else ("estimates", "lower")
    findings(exact).tables[table][column] *= 1.3 if table == "parameters" else 0.9
    assert f"{table}.{column}" in bound.fit_from(sampled(fit), exact).check().message


def test_a_mission_and_age_that_both_engines_swap_fail_the_check(monkeypatch):
    right = models.Lifetime._questions

    def swapped(self, data, at):
        return right(self.replace(age=self.mission, mission=self.age), data, at)

    monkeypatch.setattr(models.Lifetime, "_questions", swapped)
    model = models.Lifetime(age=600, mission=300, horizon=900)
    check = model.fit(datasets.sun_gear(), seed=1, draws=1000).check()
    assert not check and "in mission.lower" in check.message


def test_a_wrong_prior_fails_the_check(fit):
    check = fit.check(against=fit.model.replace(**CASES[fit.model.name].wrong_prior))
    assert not check
    assert "the two calculations disagree" in check.message


@pytest.mark.parametrize("dtype", [int, float])
def test_r_hat_judges_a_variable_of_zeros_and_ones(dtype):
    rng = np.random.default_rng(1)

    def check(chances):
        flag = rng.random((4, 1000)) < np.array(chances)[:, None]
        variables = {"x": rng.normal(size=flag.shape), "flag": flag.astype(dtype)}
        draws = xr.Dataset({name: (("chain", "draw"), v) for name, v in variables.items()})
        return cross_check(draws, 0, {}, ())

    assert check([0.3] * 4)
    assert "R-hat reaches" in check([0.1, 0.1, 0.9, 0.9]).message
    assert "R-hat reaches" in check([0, 0, 1, 1]).message


@pytest.mark.heavy
def test_a_students_own_model_is_held_to_the_exact_answer():
    import pymc as pm

    data = zfb.LifeData.from_table([10], [20], [2])
    with pm.Model():
        reliability = pm.Beta("R", 3, 2)
        pm.Binomial("survived", 20, reliability, observed=18)
        idata = pm.sample(
            chains=2, cores=1, random_seed=1, nuts_sampler="nutpie", progressbar=False
        )
    check = BetaHierarchy(a=3, b=2).exact(data).check(idata)
    assert check, check.message
    assert check.message.endswith("Compared: p.")
    assert not BetaHierarchy(a=3, b=1).exact(data).check(idata)
    with pytest.raises(zfb.InputError, match="p has 1 values in the draws, but 9"):
        BetaHierarchy().exact(datasets.engine()).check(idata)


def test_draws_that_cannot_be_checked_are_refused():
    result = BetaHierarchy(a=3, b=2).exact(zfb.LifeData.from_table([10], [20], [2]))
    values = ("chain", "draw"), stats.beta(4, 21).rvs((2, 1000), random_state=1)
    assert "not recorded" in str(result.check(make_idata({"posterior": xr.Dataset({"p": values})})))
    with pytest.raises(zfb.InputError, match="none of this model's variables: p"):
        result.check(make_idata({"posterior": xr.Dataset({"theta": values})}))
    with pytest.raises(zfb.InputError, match="what pm.sample returned"):
        result.check(values)
