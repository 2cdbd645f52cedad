"""What the intraday windows of one day share: the documents, which all cover the whole day.

Each window is a `Session`, and passes through the same phases under the same rules as a daily one.
But a trader keeps one schedule for the day, and so does each TSO. This package stands between those
documents and the windows:

- `day` shows the windows side by side, step by step.
- `changes` checks each step of a trader's schedule by the state of its window.
- `neighbour_schedule` and `neighbour_reports` take the neighbour's documents into the windows.
- `sending` sends the schedule to the neighbour, and the intermediate reports to the parties.
- `budget` makes that schedule's revisions last for the day.
- `finals` sends the final confirmations, which cover the day so far.
- `outage` keeps one alarm for all the windows in which the neighbour is silent.
- `unused` reports the MW that were granted and not nominated.
"""
