"""Saving gives nothing away, and loading trusts nothing."""

import collections
import functools
import io
import json
import os
import stat
import sys
import threading
import zipfile

import numpy as np
import pytest
from cases import fit, frame
from numpy.testing import assert_allclose

import smrhet
from smrhet import RandomEffectsMeta

posix = pytest.mark.skipif(os.name != "posix", reason="Needs file modes and named pipes.")


def altered(change, res=None):
    """A saved result whose members have been through ``change``."""
    file = io.BytesIO()
    out = io.BytesIO()
    (res or fit(RandomEffectsMeta)).save(file)
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return io.BytesIO(out.getvalue())


def lying_header(name, content):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    return header.getvalue() if name == "0.npy" else content


@pytest.mark.parametrize(
    "change",
    [
        lying_header,
        lambda name, content: content + b" " * 10**8 if name.endswith("json") else content,
        lambda name, content: content.replace(b'"params"', b'"other"'),
        lambda name, content: json.dumps({"format": "smrhet"}) if name.endswith("json") else content,
    ],
)
def test_a_file_that_lies(change):
    with pytest.raises(ValueError, match="damaged|expand"):
        smrhet.load(altered(change))


def test_looking_at_a_loaded_model_imports_nothing():
    res = RandomEffectsMeta.from_formula("y ~ np.exp(x)", frame(), variance="w").fit()
    loaded = smrhet.load(altered(lambda name, content: content.replace(b'"numpy"', b'"colorsys.x"'), res))
    assert loaded.model.data.xnames == ["Intercept", "np.exp(x)"]
    assert "colorsys.x" not in sys.modules and loaded.summary().as_text() == res.summary().as_text()


@pytest.mark.parametrize("term", ["wrapped(x)", "I(g.map(doses))"])
def test_a_saved_formula_predicts_the_same_or_refuses(term):
    wrapped = functools.wraps(np.exp)(lambda x: 2**x)  # noqa: F841
    doses = collections.defaultdict(lambda: 5.0, a=1.0)  # noqa: F841
    res = RandomEffectsMeta.from_formula(f"y ~ {term}", frame(), variance="w").fit()
    new = frame().assign(g="c")
    loaded = smrhet.load(altered(lambda name, content: content, res))
    assert_allclose(loaded.predict(), res.predict())
    with pytest.raises(ValueError, match="wrapped|doses"):
        loaded.predict(new)


@posix
def test_a_private_file_stays_private_while_it_is_written(tmp_path, monkeypatch):
    path = tmp_path / "fit"
    path.touch(0o600)
    modes = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: modes.append(stat.S_IMODE(os.fstat(descriptor).st_mode)))
    fit(RandomEffectsMeta).save(path)
    assert [*modes, stat.S_IMODE(path.stat().st_mode)] == [0o600, 0o600]


@posix
def test_a_named_pipe_is_written_to(tmp_path):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    res = fit(RandomEffectsMeta)
    threading.Thread(target=res.save, args=[path], daemon=True).start()
    assert smrhet.load(path).llf == res.llf and path.is_fifo()
