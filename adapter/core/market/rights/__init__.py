"""What happens to a transmission right after it is won, and the money that follows from it.

The *register* is the set of rights, each under its CAI, that an auction office keeps. A right with
`office` set is in this node's register. Any other is a copy, which `mirror` keeps up to date.

Once a long-term right is paid for, its holder can transfer MW to another trader, or resell them to
a later auction. Both requests arrive through `intake`. After each change, `notices` tells the
holders and the neighbouring TSO what is held.

MW that are curtailed, resold or not nominated (use it or sell it, UIOSI) may earn their holder
money. `compensation` values them at the original price, a later auction's price or the market
spread. Every amount is recorded as a `MoneyEvent`, which the `settlement` package then bills.
"""
