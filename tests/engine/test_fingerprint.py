"""A function's fingerprint changes with whatever can change its results, and with little else."""

import os
import subprocess
import sys

import pytest

from mlcf.simulators.fingerprint import fingerprint

HEADER = "import functools, dataclasses, enum, collections, logging, math, numpy as np\n"
# Each defines `f`, whose results depend on the number that takes the place of K.
SOURCES = {
    "constant": "f = lambda x: K * x",
    "global": "k = K\ndef f(x): return k * x",
    "inner code": "k = K\ndef f(x): return sum(k * it for it in [x])",
    "closure": "f = (lambda k: lambda x: k * x)(K)",
    "default": "def f(x, k=K): return k * x",
    "keyword": "def f(x, *, k=K): return k * x",
    "helper": "k = K\ndef g(x): return k * x if x < 1 else f(x - 1)\ndef f(x): return g(x)",
    "attribute": "def f(x): return f.k * x\nf.k = K",
    "partial": "f = functools.partial(lambda x, k: k * x, k=K)",
    "array": "k = np.zeros(5000); k[2500] = K\nf = lambda x: np.sum(k) * math.exp(x)",
    "container": "k = {'a': [{K, 'b', 'c'}]}\nf = lambda x: x in k['a'][0]",
    "object": "class M:\n def __call__(s, x): return s.k * x\nf = M(); f.k = K",
    "method": "class B:\n def g(s): return K\nclass M(B):\n def f(s, x): return s.g()\nf = M().f",
    "property": "class M:\n k = property(lambda s: K)\nm = M()\nf = lambda x: m.k",
    "slots": "class M:\n __slots__ = ['k']\nm = M(); m.k = K\nf = lambda x: m.k",
    "dataclass": "@dataclasses.dataclass\nclass M:\n k: float = K\nf = lambda x: M().k",
    "named tuple": "m = collections.namedtuple('M', 'k')(K)\nf = lambda x: m.k",
    "enum": "class M(enum.Enum):\n A = K\nf = lambda x: M.A.value",
    "cache": "@functools.cache\ndef g(x): return K * x\nf = lambda x: g(x)",
    "vectorize": "f = np.vectorize(lambda x: K * x)",
    "decorator": "g = lambda x: K * x\nf = functools.wraps(np.sum)(lambda x: g(x))",
    "library's decorator": "f = functools.singledispatch(lambda x: K * x)",
    "distribution": "from scipy import stats\nd = stats.norm(K)\nf = lambda x: d.cdf(x)",
    "data frame": "import pandas\nt = pandas.DataFrame({'k': [K], 'n': ['a']})\nf = lambda x: t.k",
    "spline": "from scipy.interpolate import CubicSpline\nf = CubicSpline([0, 1, 2], [0, K, 0])",
    "special": "from scipy.special import erf\nlog = logging.getLogger()\n"
    "f = lambda x: log.info('') or erf(K * x)",
    "generator": "r = np.random.default_rng(K)\nf = lambda x: r.random()",
}


def key(source, number):
    names = {"__name__": "__main__"}
    exec(HEADER + source.replace("K", str(number)), names)
    found = fingerprint(names["f"])
    assert not found.unreadable
    return found.key


@pytest.mark.parametrize("kind", SOURCES)
def test_a_change_shows(kind):
    assert key(SOURCES[kind], 2) == key(SOURCES[kind], 2) != key(SOURCES[kind], 3)


def test_another_process_finds_the_same():
    code = f"import runpy; n = runpy.run_path({__file__!r})\n"
    code += "print(*(n['key'](it, 2) for it in n['SOURCES'].values()))"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    keys = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    here = {kind: key(source, 2) for kind, source in SOURCES.items()}
    assert dict(zip(SOURCES, keys.split(), strict=True)) == here


def test_comments_names_and_other_variables_do_not_count():
    edited = "other = K\n\ndef g(x):\n    'About.'\n    # Why.\n    return 2 * x\nf = g"
    assert key(edited, 5) == key("def f(x): return 2 * x", 0)


@pytest.mark.parametrize(
    "source", ["import helper\nf = lambda x: helper.g(x)", "def f(x):\n import helper"]
)
def test_the_users_modules_are_followed(tmp_path, monkeypatch, source):
    (tmp_path / "helper.py").write_text("k = 1\ndef g(x): return k * x")
    monkeypatch.syspath_prepend(tmp_path)
    try:
        before = key(source, 0)
        sys.modules["helper"].k = 2
        assert key(source, 0) != before
    finally:
        del sys.modules["helper"]


def test_a_named_data_file_counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = set()
    for content in ("1", "2", "1"):
        (tmp_path / "k.txt").write_text(content)
        keys.add(key("f = lambda x: np.loadtxt('k.txt') * x", 0))
    assert len(keys) == 2


def test_what_cannot_be_seen_is_named():
    import ctypes

    compiled = ctypes.CDLL(None).abs
    assert "_FuncPtr" in fingerprint(lambda x: compiled(x)).unreadable[0]
    assert fingerprint(lambda x: globals()["k"]).unreadable == ["a call of globals"]
