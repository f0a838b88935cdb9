"""The front ends, CPUs 300 to 399: queues, reservation, ports, and the API that element classes are written to."""

from dante.devil.acquisition import on_demand
from dante.devil.element import Element
from dante.devil.fields import Reading, Static
from dante.devil.services import service
from dante.devil.simulator import Simulator
from dante.devil.stopping import on_stop
from dante.mailbox.watching import Alarm

__all__ = ["Alarm", "Element", "Reading", "Simulator", "Static", "on_demand", "on_stop", "service"]
