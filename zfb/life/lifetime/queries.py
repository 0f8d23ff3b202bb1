"""Later questions about one life distribution."""

from zfb.errors import Notice
from zfb.life import checks
from zfb.life.lifetime.tables import LifetimeAnswers
from zfb.life.queries import OneLifeQueries
from zfb.values import Array


class LifetimeQueries(OneLifeQueries[LifetimeAnswers]):
    def unobserved(self, furthest: float, place: None) -> list[Notice]:
        answers = self.answers
        return checks.unobserved(answers.seen, furthest, answers.life.name, has_mission=True)

    def about_limits(self, times: Array, place: None) -> list[Notice]:
        answers = self.answers
        found = checks.prior_sensitivity(
            self.lives, self.posterior, answers.priors, times, answers.level
        )
        if answers.has_vague_shape:
            found += checks.falling_short(answers.seen, times, answers.level)
        return found
