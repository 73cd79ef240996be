import pytest

from tests.corpus import case_files, compare

QUICK = {
    "case4_dist", "case16ci", "case33bw", "case69", "case141", "case533mt_hi", "case89pegase",
    "case_RTS_GMLC", "case1354pegase", "pglib_opf_case30_as", "pglib_opf_case200_activ",
}  # fmt: skip


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(p, id=p.stem, marks=[] if p.stem in QUICK else pytest.mark.long)
        for p in case_files()
    ],
)
def test_the_power_flow_is_pypowers(path):
    outcome = compare(path)
    assert outcome == "equal" if path.stem in QUICK else "DIFFERENT" not in outcome
    assert "refused" not in outcome
