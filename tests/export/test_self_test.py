"""The self-test passes on a sound build, however it rounds, and fails on an unsound one."""

import subprocess

import pytest
from exported import HOST, objects
from reference_firmware import CASES

pytestmark = pytest.mark.xdist_group("self-test")
WRAPPED = (
    "#include <math.h>\ndouble __real_sin(double);\ndouble __wrap_sin(double x) {{ return {}; }}\n"
)


@pytest.fixture(scope="module")
def self_test(tmp_path_factory):
    """It links the cart-pole's filter with another sine, or with one file changed."""
    folder = tmp_path_factory.mktemp("export")
    CASES["uncertain cart-pole"].guard().export(folder)
    plainly = [*HOST, "-fno-builtin", "-U__SSE2__", "-U__ARM_NEON"]
    parts = objects(folder, plainly)

    def passes(sine="__real_sin(x)", file="guard_main.c", old="", new=""):
        text = (folder / file).read_text()
        assert old in text
        (folder / "changed.c").write_text(text.replace(old, new))
        (folder / "sine.c").write_text(WRAPPED.format(sine))
        sources = {"changed.c", "sine.c", "guard_main.c"} - {file}
        kept = [part for part in parts if part.with_suffix(".c").name != file]
        link = [*plainly, "-Wno-error", *sources, *kept, "-Wl,--wrap=sin", "-lm"]
        subprocess.run(link, cwd=folder, check=True)
        return subprocess.run(folder / "a.out").returncode == 0

    return passes


@pytest.mark.parametrize("share", ["0", "2e-16", "-3e-15", "5e-14"])
def test_a_sine_that_is_as_good_as_assumed_passes(self_test, share):
    assert self_test(f"__real_sin(x) * (1 + {share} * fmod(fabs(x) * 1e15, 2) / 2)")


@pytest.mark.parametrize("sine", ["(float)__real_sin(x)", "__real_sin(x) * (1 + 1e-12)"])
def test_a_coarser_sine_fails(self_test, sine):
    assert not self_test(sine)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("guard_design.c", (2.4).hex(), (24.0).hex()),
        ("guard_design.c", (0.02).hex(), (0.0201).hex()),
        ("guard.c", "f->plan[i] :", "0 :"),
        ("guard.c", "return (int)status", "return 0"),
    ],
    ids=["a wider limit", "another period", "it stops everything", "it passes everything"],
)
@pytest.mark.quick_cases(2)
def test_a_filter_that_was_built_wrongly_fails(self_test, file, old, new):
    assert not self_test(file=file, old=old, new=new)
