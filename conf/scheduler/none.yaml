# The learning rate is constant, or follows the stages of the search.
{}
