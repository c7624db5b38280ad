"""Write the simulated field logs of the manual, and their true N, into the current folder."""

import pandas as pd

import agecr


def turtles() -> None:
    """Two ponds with adult immigrants, and the faults of a real log."""
    years = range(2016, 2025)
    visits = pd.DataFrame(
        {"pond": ["north"] * 9 + ["south"] * 7, "occasion": [*years, *years[:3], *years[5:]]}
    )
    study, truth = agecr.simulate(
        1200,
        occasions=years,
        survival=0.88,
        capture=lambda each: 0.2 + 0.1 * (each["sex"] == "F"),
        immigrants=0.7,
        covariates={"sex": ["F", "M"], "pond": ["north", "south"]},
        sampled=visits,
        by="pond",
        seed=1,
    )
    log = study.to_long().rename(columns={"id": "Tag", "occasion": "Year", "age": "Age"})
    log = log.assign(species="painted", fate="released")
    slip = log.index[log["Tag"].duplicated(keep="last") & log["Tag"].duplicated()][0]
    log.loc[slip, "sex"] = {"F": "M", "M": "F"}[log.loc[slip, "sex"]]
    last = log.drop_duplicates("Tag", keep="last").query("Year == 2021")[:25]
    dead = last.assign(Year=2023, Age=last["Age"] + 2, fate="found dead")
    others = log[:60].assign(Tag=range(9001, 9061), species="snapping")
    pd.concat([log, dead, others]).to_csv("turtles.csv", index=False)
    truth.groupby("occasion").sum().to_csv("turtles_truth.csv")


def toads() -> None:
    """Four nights in each of six springs, with toads that shun traps and skip seasons."""
    study, truth = agecr.simulate(
        500,
        occasions=range(2018, 2024),
        visits=4,
        capture=0.25,
        trap_response=-0.5,
        away=(0.2, 0.6),
        seed=1,
    )
    captures = study.to_long()
    year, night = 2018 + (captures["occasion"] - 1) // 4, (captures["occasion"] - 1) % 4
    log = pd.DataFrame(
        {
            "tag": captures["id"],
            "date": pd.to_datetime(pd.DataFrame({"year": year, "month": 4, "day": 10 + night})),
            "born": (year - captures["age"]).groupby(captures["id"]).transform("first"),
        }
    )
    log.sort_values(["date", "tag"]).to_csv("toads.csv", index=False)
    truth.to_csv("toads_truth.csv")


if __name__ == "__main__":
    turtles()
    toads()
