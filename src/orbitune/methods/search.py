"""`method=search`: many starts, hops out of local minima, and a polish, all chosen by true figures."""



from orbitune.methods.best_walker import Rival
from orbitune.model.course import Course
from orbitune.problem.problem import DesignProblem


class Search(Course):
    def __init__(self, problem: DesignProblem, rival: Rival) -> None:
        raise NotImplementedError
