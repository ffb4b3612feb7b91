"""A pytest plugin for NetworkX's own suite. It records which tests reach which of the backend's functions.

NetworkX gives up on a test at its first call of a function that the backend lacks, even one that only sets the test
up. Here those run in NetworkX, so that the test goes on to ours. A call that the backend declines still ends it.
"""

import json
import os
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest

from gbdsl.networkx_backend.serving import SERVED, Served

_calls, _passing, _outcomes = Counter(), Counter(), {}


def pytest_configure():
    dispatchable, serve = nx.utils.backends._dispatchable, Served.__call__
    convert_and_call = dispatchable._convert_and_call_for_tests

    def only_ours(self, backend, args, kwargs, *, fallback_to_nx=False):
        assert backend == "gbdsl" and not fallback_to_nx
        if self.name in SERVED:
            return convert_and_call(self, backend, args, kwargs)
        return self.orig_func(*args, **kwargs)

    def counted(self, *args, **kwargs):
        result = serve(self, *args, **kwargs)
        _calls[self.__name__] += 1
        return result

    dispatchable._convert_and_call_for_tests, Served.__call__ = only_ours, counted


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    _calls.clear()


def pytest_runtest_logreport(report):
    if hasattr(report, "wasxfail"):
        _outcomes[report.nodeid] = f"xfailed: {report.wasxfail}"
    elif report.when == "call" or not report.passed:
        _outcomes[report.nodeid] = report.outcome
        _passing.update(_calls if report.passed else ())


def pytest_sessionfinish():
    Path(os.environ["GBDSL_TEST_REPORT"]).write_text(json.dumps({"calls": _passing, "outcomes": _outcomes}))
