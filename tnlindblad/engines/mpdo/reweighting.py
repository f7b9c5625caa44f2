from ..base import Problem


def choose_reweight(problem: Problem) -> float:
    return problem.truncation.reweight or 1.0
