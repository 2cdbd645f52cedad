"""The client with which programs and the command line call a running node.

`transport` makes one HTTP request. `retries` says when a request is made again, and `submitting`
applies that to documents. `trust` checks the node's signatures. `trader.Client` joins them into
what `tieline.Client` offers. Every failure is one of the exceptions in `errors`.
"""
