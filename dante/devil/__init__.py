"""The front ends, CPUs 300 to 399: queues, reservation, ports, and the API that element classes are written to."""

from dante.devil.api.acquisition import on_demand
from dante.devil.api.element import Element
from dante.devil.api.fields import Reading, Static
from dante.devil.api.services import service
from dante.devil.api.stop_hooks import on_stop
from dante.devil.simulation.simulator import Simulator
from dante.mailbox.watch_options import Alarm

__all__ = ["Alarm", "Element", "Reading", "Simulator", "Static", "on_demand", "on_stop", "service"]
