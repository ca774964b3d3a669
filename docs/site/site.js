// The search reads a leading dash as "without", and so would never find an option such as --seed.
document.querySelector("[data-md-component=search-query]").addEventListener("input", (event) => {
  const query = event.target.value.replace(/(^|\s)--(?=\w)/g, "$1");
  if (query !== event.target.value) event.target.value = query;
});
