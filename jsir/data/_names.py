"""The usual names of columns, in order of preference, as `plain` writes them."""

STARTS = (
    *("from", "start", "startdate", "weekstart", "weekstarting", "weekbeginning"),
    *("weekcommencing", "periodstart", "weekstartdate", "weekof"),
)
WEEKS = ("week", "isoweek", "epiweek", "mmwrweek", "weeknumber", "weekno", "wk", "yearweek")
YEARS = ("year", "isoyear", "epiyear", "mmwryear", "yr")
TIMES = (
    *("time", "date", "weekending", "weekendingdate", "enddate", "day"),
    *(*WEEKS, "biweek", "month", "t", *STARTS, *YEARS),
    *("days", "weeks"),
)
CASES = (
    *("newcases", "cases", "count", "counts", "reports", "incidence"),
    *("newinfections", "infections", "reportedcases", "confirmedcases", "confirmed"),
    *("notifications", "onsets"),
)
TOTALS = ("cumulativecases", "cumcases", "totalcases", "cumulative", "casescumulative")
DEATHS = ("deaths", "newdeaths", "mortality", "cumulativedeaths", "totaldeaths")
PREVALENCE = ("prevalence", "inbed", "ill", "infected", "active", "activecases")
BIRTHS = ("births", "birth", "livebirths")
POPULATION = ("population", "pop")
DURATIONS = ("nday", "ndays", "dayscovered")
VERSIONS = ("asof", "version", "issue", "vintage", "published", "reportdate", "publicationdate")
WEIGHTS = ("newcases", "cases", "count", "counts", "n", "value")  # of the rows of a line list
VALUES = ("value", "n", "number", "obsvalue", "observed", "frequency", "freq", "y", "anzahl")

# Words within a longer name.
OF_CASES = {"cases", "positives", "infections", "incidence", "notifications"}
OF_TOTALS = {"cum", "cumul", "cumulative", "cumulated", "accumulated"}
OF_CODES = {"id", "code", "fips", "zip", "postcode", "geoid", "nuts", "ags", "location", "index"}
OF_CODES |= {"unnamed", "age", "lat", "latitude", "lon", "long", "longitude", "uid", "iso"}
OF_MEANS = {"avg", "average", "averaged", "mean", "ma", "smoothed"}
OF_SUMS = {"rolling", "moving", "trailing"}
OF_STARTS = {"start", "starting", "beginning", "commencing"}

KNOWN = {*TIMES, *CASES, *TOTALS, *DEATHS, *BIRTHS, *POPULATION, *DURATIONS}
