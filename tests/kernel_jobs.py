"""Small jobs that reach every kind of kernel. As a script, it prints their answers as JSON."""

import json
import sys
import warnings

import networks
from support import EXAMPLES, STREET

import dtdd

SITES, BUILDINGS, NR = EXAMPLES / "sites.csv", EXAMPLES / "buildings.geojson", "120khz-400mhz"
NEAR_PAIR = {"id": ["a", "u"], "role": ["donor", "ue"], "x_m": [0, 40], "y_m": [0, 3]}
WALL = {"wkt": ["POLYGON((-20 20,60 20,60 30,-20 30,-20 20))"], "height_m": [20]}


def awkward(seed):
    options = [{}, {"multiplexing": "tdm"}, {"fairness": 2}, {"pattern": "DDDSU"}, {"fairness": "max-min"}][seed % 5]
    try:
        return dtdd.solve(networks.awkward(seed, 3, 4), work_limit=1e-4, **options).to_dict()
    except dtdd.DtddError as error:
        return str(error)


def answers(seeds):
    street, tiny = dtdd.load(STREET), dtdd.drop(1, 2, radio={"bandwidth_mhz": 400})
    with warnings.catch_warnings(action="ignore", category=dtdd.DtddWarning):
        found = {
            "street": dtdd.solve(street).to_dict(),
            "drop": dtdd.solve(dtdd.drop(), 8).to_dict(),
            "greedy": dtdd.solve(tiny, 4, "greedy", order="delay").to_dict(),
            "nr": dtdd.solve(tiny, nr=NR, pattern="DDDSU").to_dict(),
            "coupled": dtdd.solve(dtdd.drop(2, 3, 2), 4, coupling="geometry").to_dict(),
            "links": dtdd.links(SITES, buildings=BUILDINGS).to_dict(),
            "paths": dtdd.links(NEAR_PAIR, buildings=WALL, radio={"range_m": 100}).why("a", "u").paths,
            "plan": dtdd.plan(SITES, ues=4, effort=0.01, slots=8, coupling="none", work_limit=1e-4).network.to_dict(),
            "simulation": dtdd.simulate(street, traffic="ftp3", dl_load_mbps=300, seconds=0.1).to_dict(),
            "on air": dtdd.simulate(tiny, coupling="geometry", slots=4, seconds=0.01).to_dict(),
            "cell by cell": dtdd.simulate(
                tiny.replace("ue1", dl_min_mbps=50), coupling="geometry", slots=4, traffic="constant", seconds=0.01
            ).to_dict(),
            **{f"awkward {seed}": awkward(seed) for seed in range(seeds)},
        }
    return json.loads(json.dumps(found))


if __name__ == "__main__":
    print(json.dumps(answers(int(sys.argv[1]))))
