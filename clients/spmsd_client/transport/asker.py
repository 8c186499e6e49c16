"""The former name of Requester."""

from spmsd_client.transport.requester import NoAnswer
from spmsd_client.transport.requester import Requester as Asker

__all__ = ["Asker", "NoAnswer"]
