import subprocess
import sys

CALLER = """
import daframework as daf
import callee

@daf.kernel
def outer(x):
    return callee.inner(x)

print(outer(1.0), sum(outer.stats.cache_hits.values()))
"""
CALLEE = "import daframework as daf\nSCALE = {}\n@daf.kernel\ndef inner(x):\n    return SCALE * x\n"


def test_the_cache_hits_and_notices_a_change_in_another_file(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    printed = []
    for scale in (2, 2, 30):
        (tmp_path / "callee.py").write_text(CALLEE.format(scale))
        printed.append(
            subprocess.check_output([sys.executable, "-B", "caller.py"], cwd=tmp_path, text=True).split()
        )
    assert printed == [["2.0", "0"], ["2.0", "1"], ["30.0", "0"]]
