import inspect
import textwrap

from s5fs.library.process import user_of


def free(sh, path="/"):
    status = sh.statvfs(path)
    return status.f_bfree, status.f_ffree


def root_volume(sh):
    return user_of(sh).root.volume


def mutate(monkeypatch, function, old, new):
    """Change a function's code for one test, wherever it has been imported."""
    source = textwrap.dedent(inspect.getsource(function))
    assert source.count(old) == 1
    scope = {}
    exec(source.replace(old, new), function.__globals__, scope)
    monkeypatch.setattr(function, "__code__", scope[function.__name__].__code__)
