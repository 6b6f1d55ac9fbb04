"""What a data center needs to join a flexcall program: a client, and an agent that runs unattended."""

from flexcall_site.client import Activation, Booking, SiteClient
from flexcall_site.connection import ApiError, Connection

__all__ = ["Activation", "ApiError", "Booking", "Connection", "SiteClient"]
