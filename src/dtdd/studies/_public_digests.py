"""What dtdd's own functions and objects count as in the digest of a user's function that refers to them.

Study folders hold digests that were made from these values, so they may never change, wherever a function moves to.
A function that is not listed counts by its name.
"""

# A network holds these private classes and this attribute, and digests know them by the names on the right.
CLASS_NAMES = {"NodeColumns": "Columns", "DonorTree": "Cell"}
FOREST_ATTRIBUTES = {"trees": "cells"}

# Fields that came after study folders were first written. They count only where they differ from their defaults.
LATER_FIELDS = {"NrFrame": ("layers",), "RadioSettings": ("nr_carrier", "nr_layers"), "ScheduleSettings": ("gnb",)}

PUBLIC_DIGESTS = {
    "audit": "b326745e6de5e84472c2494066d00044225891e08d6f94c7237aa844ca501f06",
    "drop": "8c6c6aaec76678eb3b2a81599bcfbaf3657ce8de613bc78b1097878825afa239",
    "evaluate": "28abfcc12bcf8207f25ce0a15a681225c1b2850700d80d69a45e561c98487015",
    "example": "80ced443a8fc7bc5612b3b7de4a1c9a7617754c46eb33dce29d9ed12396dddb5",
    "export": "7dd7d6381b2e413b7649baf2edb47a11a43de650cc34167318ed158d628b06ab",
    "figures": "e3671f7d444d91dbb5b855be3cce04dfe5595df22a3774697457ff38960b2498",
    "links": "7f4433e91f929229424951e18c87f2cd0f5579150a2d56617eec0e3b64a6b3e4",
    "load": "04205d0bf198b46527cc25f0abdbee51355a8b191cad5b3898a15fb56268e5ae",
    "load_schedule": "f14d4b50b6b41422c302beff57487308c4137e110bb45ac0e70f14b475bf57ee",
    "make_env": "36b71b9e64a36fc764d321673d5672aad5d7c10902d4e1c5de549d9849d5702a",
    "paper": "970687f9d51c5ffe10db543724f53abb5eebbe41149feb6bc93192e582f43ff8",
    "plan": "99d2728076029ee7e72ee4cc5b7b16e5cfc5238d73df94d0bccf2ac374b1cfbd",
    "plot": "2ffda6bf83a3e7eea7dbc018bf6cf4768655b8c6038eecc3f9cac0b300a73595",
    "save": "d2e6fd83aafcc993cf62b29a46a5a1d8682442da8aa2c6011e495acedd3acabf",
    "simulate": "5a3066c25709a941bc22edbe4b72bade5860f0edddab165d94301f9e2391a0bb",
    "solve": "d56b72688587c05b8740d0a8818a45155f6ebf7275171bf0e0952bcae25a91fb",
    "study": "86944d47d5eb497da87eaedea721a2985c169723dbbd2a5557a0def08c08c52f",
    "verify": "47b4a5e107ebf7d6038f12135c5dba9547eb9f4a7fa1da768bc4c5699b16751d",
    "write_report": "44e0e0ff0ebf07a140c947633da7d8bcce643f06fe4a17ad98f6fafaa888e3a1",
}
