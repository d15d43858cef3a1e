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


def nist_tests(fixtures, coil=None):
    """Payne and Domanski's tests, with what each gives the model."""
    tests = published(fixtures, "evaporator").merge(published(fixtures, "evaporator_tests"))
    return tests if coil is None else tests[tests.coil == coil].reset_index(drop=True)


def run_model(folder, table, exchanger, refrigerant="R22", **settings):
    settings.setdefault("maldistribution", {"bottom_over_top": []})
    return run_rig(
        folder, table, "evaporator-model", exchanger=exchanger, refrigerant=refrigerant, **settings
    )
