# Constant, or the search's own schedule.
{}
