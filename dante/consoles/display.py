def display_problem() -> str:
    return "There is no display."
