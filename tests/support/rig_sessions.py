"""Sessions of the other rigs, made from tables."""

import json

import pandas as pd

import irpipe


def published(fixtures, name):
    return pd.read_csv(fixtures / "published" / "other_rigs" / f"{name}.csv")


def run_rig(folder, table, pipeline, **settings):
    table.to_csv(folder / "log.csv", index=False)
    # JSON is YAML too.
    (folder / "session.yaml").write_text(json.dumps({"pipeline": pipeline, **settings}))
    return irpipe.run(folder)


def said(results):
    return " ".join(results.attrs["warnings"])


def assumed(results):
    return {one["setting"]: one["assumption"] for one in json.loads(results.attrs["assumptions"])}
