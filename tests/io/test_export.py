import numpy as np
import pandas as pd

import votelab

NAMES = ["Müller", "NA", "None", "<i>$x$", "=1+1"]


def test_names_stay_text_in_exports(tmp_path):
    table = pd.DataFrame(
        {"@x": [-1.5, 2, 3, 4, np.nan], "a_b": ["-2", "&", "50%", "\\input{x}", "[1]"]}, NAMES
    )
    votelab.export(table, tmp_path / "a.csv")
    saved = pd.read_csv(tmp_path / "a.csv", index_col=0, keep_default_na=False, dtype=str)
    assert saved.index.to_list() == [*NAMES[:4], "'=1+1"]
    assert saved.iloc[0].to_dict() == {"'@x": "-1.5", "a_b": "'-2"}
    votelab.export(table, tmp_path / "a.tex", digits=1)
    lines = (tmp_path / "a.tex").read_text(encoding="utf-8").splitlines()
    assert lines[2] == r"index & @x & a\_b \\"
    assert lines[7] == r"\textless{}i\textgreater{}\$x\$ & $4.0$ & \textbackslash{}input\{x\} \\"
