"""Write a small network in one expression."""

import mtq


def network(*calls, queues=("q",), states=("always",)):
    """Each call is a method of `mtq.Model`, its arguments, and perhaps a dict of keywords."""
    model = mtq.Model(list(queues), list(states))
    for name, *arguments in calls:
        keywords = arguments.pop() if isinstance(arguments[-1], dict) else {}
        getattr(model, name)(*arguments, **keywords)
    return model.build()
