"""Answering questions about the archive, so that a dispute can be settled from the record.

`archive` decides who may read which entry: a party reads its own and the public ones, and an
*overseer* (an operator or auditor) reads all but sealed bids. Searches, threads, explanations,
signed receipts and complaints all go through it. Each *look* at another party's messages is itself
journaled before the answer is given.

Two modules guard against a node that rewrites its own log. `anchors` asks a time-stamp authority to
date this node's signed checkpoints, and `witness` keeps the neighbour's checkpoints. `certificates`
manages the certificates under which the node and its parties sign.
"""
