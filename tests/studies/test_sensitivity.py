import pytest
from support import warned

import zfb
from zfb import Requirement, datasets, models
from zfb.core.model import bind
from zfb.models import BetaHierarchy

ENGINE = datasets.engine()


def test_each_variant_is_that_models_own_answer():
    study = zfb.sensitivity(
        BetaHierarchy(), ENGINE, {"c": [2, 8], "b": [1, "Beta(2, 2)"]}, grid=True
    )
    assert study.table.variant.nunique() == 5
    rows = study.table.query("variant == 'c=8, b=1'")
    assert rows.lower.tolist() == BetaHierarchy(c=8, b=1).exact(ENGINE).summary().lower.tolist()
    assert study.ranges.lower_min.tolist() == study.table.groupby("time").lower.min().tolist()


def test_the_prior_stands_beside_the_posterior():
    study = zfb.sensitivity(BetaHierarchy(), ENGINE, alternatives={"flat": {"a": 1, "b": 1}})
    row = study.table.query("variant == 'flat'").iloc[0]
    assert [row.prior_reliability, row.prior_lower] == pytest.approx([0.5, 0.1])


def test_the_flip_is_where_the_limit_meets_the_requirement():
    sweep = {"c": [2, 4, 12]}
    study = zfb.sensitivity(BetaHierarchy(), ENGINE, sweep, requirement=Requirement(0.85, 1850))
    (flip,) = study.flips
    assert study.holds is False
    at_flip = BetaHierarchy(c=flip["at"]).exact(ENGINE).summary().lower.iloc[-1]
    assert at_flip == pytest.approx(0.85, abs=1e-6)
    easy = zfb.sensitivity(BetaHierarchy(), ENGINE, sweep, requirement=Requirement(0.7, 1850))
    assert easy.holds
    assert "is met under all 4" in easy.verdict


@pytest.mark.parametrize(
    "model, data, requirement",
    [
        (models.ExponentialChain(), datasets.valve(), Requirement(0.9, 1000)),
        (models.WeibullChain(), datasets.weibull_18(), Requirement(0.9, 600)),
        (models.TruncatedBeta(), datasets.sun_gear(), Requirement(0.9, 1200)),
        (models.Lifetime(), datasets.sun_gear(), Requirement(0.9, 1200)),
        (models.Lifetime(b10="Between(500, 9000)"), ENGINE, Requirement(0.9, 1200)),
        (models.PooledBinomial(), datasets.simulated_lots(), Requirement(0.95, group="A")),
        (models.PooledRate(), datasets.simulated_plants(), Requirement(0.9, 300)),
        (models.FiniteLot(size=100), datasets.lot_stages(), Requirement(0.95)),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_every_model_has_a_default_sweep_that_moves_its_limit(model, data, requirement):
    study = zfb.sensitivity(model, data, requirement=requirement)
    limit = bind(model, data).answers.main.limit
    assert (study.ranges[f"{limit}_max"] > study.ranges[f"{limit}_min"]).any()
    assert study.table.meets.notna().sum() == study.table.variant.nunique()
    assert model.name in study.plot().get_title()


def test_a_refused_variant_is_shown_and_a_mistyped_one_is_an_error():
    model, data = models.WeibullChain(), datasets.weibull_18()
    with pytest.warns(zfb.ZfbWarning) as raised:
        assert list(zfb.sensitivity(model, data, {"p_con": [0.001]}).refusals) == ["p_con=0.001"]
    assert warned(raised, "refused")[0].startswith("p_con=0.001 ")
    with pytest.raises(zfb.InputError, match="Did you mean 'p_con'"):
        zfb.sensitivity(model, data, {"pcon": [0.1]})


def test_a_sweep_by_mcmc_compiles_once():
    from zfb.sampling import compiled

    before = compiled.compilations
    study = zfb.sensitivity(BetaHierarchy(), ENGINE, {"c": [2, 20]}, engine="mcmc", seed=1)
    assert compiled.compilations - before <= 1
    last = study.table.query("time == 1850").set_index("variant").lower
    assert last["c=2"] < last["as given"] < last["c=20"]
    assert study.to_dict()["seed"] == 1


def test_the_size_of_a_lot_can_be_swept():
    model, data = models.FiniteLot(size=100), datasets.lot_stages()
    study = zfb.sensitivity(model, data, {"size": [60, 1000]}, requirement=Requirement(0.95))
    limits = [model.replace(size=n).exact(data).summary().lower[0] for n in (100, 60, 1000)]
    assert study.table.meets.tolist() == [limit >= 0.95 for limit in limits]
    assert study.holds is False


@pytest.mark.parametrize(
    "model, at, code",
    [
        (models.Lifetime(), 5000, "extrapolation"),
        (models.Lifetime(horizon=10), 1000, "extrapolation"),
        (models.Lifetime(b10="Between(50000, 60000)", shape=2), 1000, "too-optimistic"),
        (models.TruncatedBeta(), 5000, "extrapolation"),
    ],
)
def test_a_sweep_warns_of_what_a_fit_warns_of(model, at, code):
    gear = datasets.sun_gear()
    (alone,) = warned(model.exact(gear, at=at), code)
    study = zfb.sensitivity(model, gear, {"shape": [1.5]}, requirement=Requirement(0.2, at))
    assert any(alone in warning for warning in warned(study, code))


def test_a_numbered_group_can_be_named_by_its_number():
    data = zfb.GroupData([0, 9], units=[200, 20])
    model = models.PooledBinomial(a=1, b=9)
    for group, verdict in (1, "is met"), (2, "is not met"):
        study = zfb.sensitivity(model, data, {"a": [2]}, requirement=Requirement(0.9, group=group))
        assert verdict in study.verdict


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda m: zfb.sensitivity(BetaHierarchy, ENGINE), "not the class BetaHierarchy"),
        (lambda m: zfb.sensitivity(m, ENGINE, requirement=0.9), "like zfb.Requirement"),
        (lambda m: zfb.sensitivity(m, ENGINE, ["c"]), "sweep must be"),
        (lambda m: zfb.sensitivity(m, ENGINE, alternatives={"x": m}), "each alternative"),
        (
            lambda m: zfb.calibrate(BetaHierarchy, ENGINE),
            "each model must be.*not the class BetaHierarchy",
        ),
        (lambda m: zfb.sbc(BetaHierarchy, ENGINE), "not the class"),
        (lambda m: zfb.sbc(m, ENGINE, generator=models.PooledRate()), "needs exposure"),
        (lambda m: m.exact(datasets.engine), "give a path, a DataFrame"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(call, message):
    with pytest.raises(zfb.InputError, match=message):
        call(BetaHierarchy())


@pytest.mark.parametrize("percent", range(80, 100))
def test_a_lot_exactly_on_its_requirement_meets_it(percent):
    model = models.FiniteLot(size=100, reliability=percent / 100)
    samples = (zfb.GroupData([0], units=[tested]) for tested in range(1, 100))
    data = next(d for d in samples if model.exact(d).quantities["probability_acceptable"] >= 0.9)
    study = zfb.sensitivity(model, data, {"b": [2]}, requirement=Requirement(percent / 100))
    assert study.table.meets.all()


def test_a_priors_values_are_left_out_where_its_quadrature_missed(monkeypatch):
    solve = models.Lifetime._solve_prior

    def inaccurate(model, data, at):
        prior = solve(model, data, at)
        prior["p"].accuracy.misses.append((0.1, 1e-4))
        return prior

    def table():
        return zfb.sensitivity(models.Lifetime(), ENGINE, {"shape": [2]}).table

    assert table().prior_lower.notna().all()
    monkeypatch.setattr(models.Lifetime, "_solve_prior", inaccurate)
    assert table().prior_lower.isna().all()
    assert table().lower.notna().all()
