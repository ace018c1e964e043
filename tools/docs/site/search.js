// Sphinx puts this file into the search page, after its own script.

// A page that is opened as a file may not fetch others, which is how Sphinx gets an excerpt for each result.
DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = location.protocol !== "file:";

// Sphinx gives one score to all pages with the word in their text. Put first those that a newcomer would want.
const BONUSES = [
  [/index$/, -2],
  [/^guides\//, 3],
  [/^(learn\/|reference\/glossary)/, 2],
  [/^reference\/api\//, -1],
];

var Scorer = {
  ...Scorer,
  objPartialMatch: 2,
  objPrio: { 0: 5, 1: 0, 2: -5 },
  score: ([page, , , , score]) => score + (BONUSES.find(([pattern]) => pattern.test(page))?.[1] ?? 0),
};

// The manual has British spelling, so "optimize" must find "optimise".
const splitIntoWords = splitQuery;
splitQuery = (query) => splitIntoWords(query).map((word) => word.replace(/(?<=\w{3})iz(?=e|ing|ation)/, "is"));
