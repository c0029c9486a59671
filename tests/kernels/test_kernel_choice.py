"""Choosing a build of the kernels, and saying which."""

import importlib.util
import os
import platform
from pathlib import Path

import numpy as np
import pytest

import roughrde
from roughrde import _kernels


def imported_afresh():
    module = importlib.util.module_from_spec(_kernels.__spec__)
    _kernels.__spec__.loader.exec_module(module)
    return module


@pytest.mark.parametrize("build", ["", *_kernels.AVAILABLE])
def test_the_variable_forces_a_build_and_the_default_is_the_fastest(build, monkeypatch):
    monkeypatch.setenv("ROUGHRDE_KERNELS", build)
    kernels, expected = imported_afresh(), build or _kernels.AVAILABLE[-1]
    assert expected == kernels.INSTRUCTION_SET
    assert kernels.engine.__name__.endswith(f"_{expected}")


@pytest.mark.skipif(not Path("/proc/cpuinfo").exists(), reason="only Linux lists the processor's features")
def test_avx2_is_offered_exactly_where_the_system_says_that_the_processor_has_it():
    has_avx2 = platform.machine() == "x86_64" and {"avx2", "fma"} <= set(Path("/proc/cpuinfo").read_text().split())
    assert (("baseline", "avx2") if has_avx2 else ("baseline",)) == _kernels.AVAILABLE


def test_an_unknown_build_is_refused(monkeypatch):
    monkeypatch.setenv("ROUGHRDE_KERNELS", "avx9")
    with pytest.raises(ImportError, match=r"ROUGHRDE_KERNELS must be one of .*'baseline'.* got 'avx9'"):
        imported_afresh()


def test_show_config_names_the_build_in_use(capsys):
    roughrde.show_config()
    text = capsys.readouterr().out
    assert f"kernels: {os.environ.get('ROUGHRDE_KERNELS') or _kernels.AVAILABLE[-1]}\n" in text
    assert f"numpy {np.__version__}" in text
