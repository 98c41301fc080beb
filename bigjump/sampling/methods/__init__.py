"""The methods, by the form of the model and the name that a request gives."""

from typing import Any

from bigjump.models.base import Form
from bigjump.sampling.methods.base import Method
from bigjump.sampling.methods.crude import Crude
from bigjump.sampling.methods.driven import DrivenGibbs
from bigjump.sampling.methods.gibbs import Gibbs
from bigjump.sampling.methods.guided import Guided
from bigjump.sampling.methods.importance import Importance
from bigjump.sampling.methods.steered import Steered
from bigjump.sampling.methods.unlike import UnlikeGibbs
from bigjump.sampling.problem import Problem, SumProblem
from bigjump.sampling.steering.problem import SpaceProblem
from bigjump.schema.request import Request

_METHODS: dict[Form, dict[str, Method[Any, Any]]] = {
    "sum": {"guided": Guided(), "gibbs": Gibbs(), "importance": Importance(), "crude": Crude()},
    "sums": {"guided": Steered(), "gibbs": UnlikeGibbs()},
    "copula": {"guided": Steered(), "gibbs": DrivenGibbs()},
    "paths": {"guided": Steered(), "gibbs": DrivenGibbs()},
}


def problem_of(request: Request, index: int) -> Problem:
    return (SumProblem if request.targets[index].form == "sum" else SpaceProblem).of(request, index)


def method_for(problem: Problem) -> Method[Any, Any]:
    return _METHODS[problem.target.form][problem.request.method.replace("auto", "guided")]
