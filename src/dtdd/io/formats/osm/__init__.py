"""OpenStreetMap data as XML, as Overpass's JSON or as PBF."""
