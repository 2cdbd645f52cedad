"""Why a bid or a series came out as it did, in plain words, from the records alone."""
