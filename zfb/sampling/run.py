"""The sampler's options. Unlike the rest of this package, it does not import PyMC."""

from dataclasses import dataclass
from typing import Any

from zfb.values import as_choice, as_count, as_probability, as_seed

DRAWS, TUNE, CHAINS = 2000, 600, 4
MAX_POINTWISE = 30_000_000  # values of the log likelihood offered, over all draws


@dataclass
class Run:
    """How a model was sampled."""

    seed: Any
    draws: int = DRAWS
    tune: int = TUNE
    chains: int = CHAINS
    target_accept: float | None = None  # None leaves it to the model
    sampler: str = "nutpie"
    exact: bool = True

    def __post_init__(self) -> None:
        self.seed = as_seed(self.seed)
        self.draws = as_count("draws", self.draws, least=10, most=10**6)
        self.tune = as_count("tune", self.tune, least=10, most=10**6)
        self.chains = as_count("chains", self.chains, least=2, most=64)  # R-hat needs two
        if self.target_accept is not None:
            self.target_accept = as_probability("target_accept", self.target_accept)
        self.sampler = as_choice("sampler", self.sampler, ("nutpie", "pymc"))
        self.exact = bool(self.exact)
