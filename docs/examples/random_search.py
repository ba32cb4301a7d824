"""A method of your own, in a sweep beside ours. Run this in the folder docs/examples:

orbitune optimize -m experiment=toy method._target_=null,random_search.shrinking seed=1,2,3
"""


def shrinking(task, population=20):
    """Random search around the best point so far, in ever smaller steps."""
    best, lowest = task.start, task.loss(task.start)
    while True:
        step = 0.3 * 0.01 ** (task.spent / task.budget)
        points = task.inside(task.random.normal(best, step, (population, len(best))))
        losses = task.loss(points)
        if losses.min() < lowest:
            best, lowest = points[losses.argmin()], losses.min()
