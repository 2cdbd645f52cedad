"""The auction results and other market data that anyone may see without logging in.

Each rulebook says which figures of an auction are published, and when. `results` applies that, and
feeds the portal's public pages. `jao` and `transparency` offer public data in the formats of JAO's
API and of the ENTSO-E Transparency Platform, so that existing clients of those work here. All of
them get a result through `public_result`, which withholds it until it is public.
"""
