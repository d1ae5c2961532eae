"""Each worker of a private Ray imports this first, for its effect on the garbage collector.

Large imports make a million objects that last. By default the collector would search them all again and again, which
takes a seventh of the time of starting a worker.
"""

import gc

young, middle, old = gc.get_threshold()
gc.set_threshold(young, middle, 10 * old)
