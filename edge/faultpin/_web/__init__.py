"""The box's page. `launcher` runs in the service, and all the rest in a process of its own.

In one process, Python would run a client's request and the analysis of a fault by turns. Apart, a client can take from
the service only a reading of its status, twice a second. A crash or a flood ends at the page.
"""
