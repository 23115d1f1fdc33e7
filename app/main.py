"""Run by `panel serve app`, once for each visitor."""

from .session import start_session

start_session()
