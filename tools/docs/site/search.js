// Sphinx puts this file into the search page, after its own script. PAGE_TEXTS is written by search.py.

DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = false;

// Among pages that match equally well, put first those that a newcomer would want.
const BONUSES = [
  [/index$/, -4],
  [/^guides\//, 4],
  [/^(learn\/|reference\/glossary)/, 3],
  [/^reference\/api\//, -2],
];
// A page gains this much each time that its uses of the phrase double. A word in a heading scores 15.
const FOR_DOUBLED_USES = 5;
// The characters that an excerpt has on each side of the phrase.
const EXCERPT_REACH = 80;

// The manual has British spelling, so "optimize" must find "optimise".
const inBritish = (text) => text.replace(/(?<=\w{3})iz(?=e|ing|ation)/g, "is");
const splitIntoWords = splitQuery;
splitQuery = (query) => splitIntoWords(inBritish(query));

const PHRASE = inBritish(new URLSearchParams(location.search).get("q") ?? "").trim().toLowerCase();

function excerpt(text, position) {
  const start = text.lastIndexOf(" ", position - EXCERPT_REACH) + 1;
  const end = text.indexOf(" ", position + PHRASE.length + EXCERPT_REACH);
  return `... ${text.slice(start, end < 0 ? undefined : end)} ...`;
}

var Scorer = {
  ...Scorer,
  objPartialMatch: 2,
  // Sphinx's own score says only whether each word is in a page's text or headings.
  score(result) {
    const [page, , anchor, , score] = result;
    const bonus = BONUSES.find(([pattern]) => pattern.test(page))?.[1] ?? 0;
    const text = PAGE_TEXTS[page] ?? "";
    const between = text.toLowerCase().split(PHRASE);
    if (anchor || between.length === 1) return score + bonus;
    result[3] = excerpt(text, between[0].length); // the description, which Sphinx shows after the title
    return score + bonus + FOR_DOUBLED_USES * Math.log2(between.length);
  },
};
