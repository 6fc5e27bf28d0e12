"""The headings and words that tables of auctions use.

Headings are compared as stems, so case, spaces, underscores and units do not count. The likeliest comes first.
"""

ROLES = {
    "bid": "our price",
    "bid_to": "where the bucket of our prices ends",
    "winner": "who won",
    "result": "whether we won",
    "count": "how many auctions the row stands for",
    "wins": "how many of them no rival took",
    "losses": "how many of them a rival took",
    "price": "the winning bid",
    "to_win": "the best rival bid",
    "paid": "what we paid on a win, which is the best rival bid",
    "floor": "the seller's floor",
    "value": "what a win, or the unsold item, is worth",
    "baseline": "what our present rule would have asked",
    "revenue": "what the row's auctions fetched",
    "participants": "who took part",
    "auction": "which auction it is",
    "lot": "which lot of that auction it is",
    "bidder": "who bid",
    "time": "when it took place",
}


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# These are taken for their role in any table; the others only where the layout calls for them.
OWN = {
    "bid": ("bid", "reserve"),
    "winner": ("winner",),
    "result": ("result", "won", "win", "is_won", "is_win"),
    "count": ("count", "auctions"),
    "price": ("price",),
    "participants": ("participants",),
}
BID = _words("bid our_bid my_bid bid_price bidding_price bid_amount bid_value gross_bid buyer_bid net_bid offer")
FLOOR = _words("reserve floor floor_price reserve_price bid_floor price_floor hard_floor bid_seller_reserve_price")
AMOUNT = _words(
    "bid_total bid_total_amount total_bid total_price amount value_amount bids_details_value_amount cpm value eth"
)
BUCKETS = [
    ("from", "to"),
    ("bid_from", "bid_to"),
    ("bid", "bid_to"),
    ("price_from", "price_to"),
    ("bucket_start", "bucket_end"),
    ("bucket_min", "bucket_max"),
    ("min_bid", "max_bid"),
    ("bid_min", "bid_max"),
]
RANGE = _words("bid_range price_range bid_bucket price_bucket bucket cpm_range")
RANGE_END = ", upper end"  # Added to the heading of a column of buckets, for the column of their ends
WINNER = _words("winner winner_name winning_bidder winning_buyer win_name awarded_to awardee builder builder_pubkey")
RESULT = _words("result won win is_won is_win is_winner outcome")
WINNING_BID = _words("winning_bid award_value award_amount awarded_amount awarded_value contract_value")
MARKET_PRICE = _words("market_price highest_other_bid best_rival_bid highest_competing_bid")
TO_WIN = (
    *_words("to_win min_to_win minimum_to_win min_bid_to_win minimum_bid_to_win auction_min_to_win"),
    *MARKET_PRICE,
)
PAID = _words("paid price_paid pay_price paying_price clearing_price win_price winning_price auction_price")
TOTAL = _words("n total auctions count")  # Of a wide table
OFFERED = (
    *TOTAL,
    *_words("bids bid_count num_bids bids_in_auction requests ad_requests total_requests opportunities attempts"),
)
WINS = _words("wins won win auctions_won bids_won winning_bids win_count impressions_won")
LOSSES = _words("losses lost auctions_lost bids_lost")
UNFILLED = _words("unfilled unsold unfilled_impressions unmatched_requests")
FILLED = _words("fills filled sold sales matched_requests impressions")
REVENUE = _words("revenue total_revenue ad_exchange_revenue earnings")
TENDER = _words(
    "tender tender_id project project_id project_number contract contract_id contract_number ocid solicitation"
)
AUCTION = (
    *_words("auction auction_id auction_id_64 key_part request_id bid_request_id query_id sale sale_id"),
    *TENDER,
)
LOT = _words("lot lot_id lot_number imp_id ad_unit_code time_usec2")
FIRM = _words(
    "firm supplier supplier_name vendor vendor_name contractor contractor_name tenderer bids_details_tenderers_name"
)
BIDDER = (
    *_words("bidder bidder_name bidder_code bidder_id bid_bidder"),
    *FIRM,
    *_words("bid_buyer buyer buyer_member_id dsp seat firm_id company_id"),
)
TIME = _words("time timestamp date_time date event_time auction_time letting_date bid_date award_date day")
ESTIMATE = _words(
    "estimate engineers_estimate engineer_estimate pre_tender_estimate estimated_value tender_value_amount budget"
)
VALUE = _words("value our_value impression_value expected_value predicted_value worth")
COST = _words("our_cost cost")  # Stands for the value where the lowest bid wins
STATUS = _words("status state tender_status bid_status bids_details_status award_status bid_rejection_reason")
MARK = (*RESULT, *WINNER, *_words("awarded winning selected accepted low_bidder rank"), *STATUS)  # Of a bid that won
MONEY = _words("bid amount price offer offered quote total cpm")  # Words within a heading
COUNT_LIKE = _words("n cnt events rows records freq frequency volume requests num_auctions n_auctions auction_count")
BOOKKEEPING = ("", "auction", "auction_id", "id", "time", "timestamp", "date", "currency")
KNOWN = (
    *(name for names in OWN.values() for name in names),
    *(name for pair in BUCKETS for name in pair),
    *(*RANGE, *BID, *FLOOR, *AMOUNT, *WINNER, *WINNING_BID, *TO_WIN, *PAID, *WINS, *REVENUE, *AUCTION, *BIDDER),
)

OUR_NAMES = ("us", "bidlens")  # Among winners, unless the user names us
WE_WON = _words("us we none nobody no_winner won wins win")  # Headings of a wide table
WE_LOST = ("lost", "losses")
YES, NO = _words("won win 1 1.0 1,0 true yes y"), _words("lost loss lose 0 0.0 0,0 false no n")
WINNING_MARKS = (*YES, *_words("winner awarded x *"))
CALLED_OFF = _words(
    "cancelled canceled annulled withdrawn abandoned void voided disqualified rejected invalid non_responsive "
    "nonresponsive not_awarded publisher_blocked no_consent unidentified_vendor"
)
