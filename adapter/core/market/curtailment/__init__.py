"""Curtailment: cutting offers, rights and confirmed schedules when capacity falls short.

The operator's action in `orders` asks `plan` who loses how much. `cutting` writes those cuts as the
series of a rights document, sends it to the neighbour, and has `effects` carry it out. The
neighbour's node receives the document in `following`, and has the same `effects` carry out the same
series, so the two TSOs end at the same values.

A curtailment also stands as a limit until it is lifted. `limit_notices` states that limit to the
neighbour, and `enforcement` cuts whatever would later exceed it.
"""
