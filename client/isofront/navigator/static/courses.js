// The start page's earlier courses: each one's dose, registration, fractions and recovery.

import { askStart, upload } from "./api.js";
import { byId, html } from "./dom.js";
import { chosenFiles } from "./files.js";

// As the server takes them. `dose` and `registration` are its keys for what was handed over.
export const courses = [];
let handlers = {};

// `inputOf` gives the key of the open input, and `onError` takes the message of a refusal.
export function buildCourses(results, given) {
  handlers = given;
  const earlier = byId("earlier-result");
  earlier.append(...results.map((name) => html("option", {}, name)));
  earlier.addEventListener("change", async () => {
    const result = earlier.value;
    earlier.value = "";
    await attempt(async () => add(result, await begin({ result }), true));
  });
  for (const kind of ["files", "folder"]) {
    const picker = filePicker(byId(`earlier-${kind}`), (name, key) => add(name, key, false));
    byId(`pick-earlier-${kind}`).addEventListener("click", () => picker.click());
  }
}

export function clearCourses(kept = 0) {
  courses.length = 0;
  byId("kept-courses").hidden = !kept;
  byId("kept-count").textContent = kept;
  byId("keeps-courses").checked = true;
  draw();
}

const begin = async (asked = {}) => (await askStart("begin_other", { input: handlers.inputOf(), ...asked })).other;

async function attempt(work) {
  try {
    await work();
    draw();
    handlers.onChange();
  } catch (error) {
    handlers.onError(error.message);
  }
}

function add(name, dose, isResult) {
  courses.push({ name, dose, isResult, plan: "", registration: "", registrationName: "", is_inverse: false, fractions: "", recovery: "" });
}

// Hands over the files that are chosen in an input, and calls `onTaken` with their name and key.
function filePicker(input, onTaken) {
  input.addEventListener("change", () =>
    attempt(async () => {
      const [files, other] = [chosenFiles(input), await begin()];
      for (const [name, file] of files) await upload(handlers.inputOf(), name, file, other);
      input.value = "";
      onTaken(files[0][0].split("/")[0], other);
    }),
  );
  return input;
}

function draw() {
  byId("courses").replaceChildren(...courses.map(row));
  byId("roles").classList.toggle("with-courses", courses.length > 0 || !byId("kept-courses").hidden);
}

function row(course) {
  const field = (key, words, placeholder) => {
    const input = html("input", { "aria-label": `${words} of ${course.name}`, inputmode: "decimal", placeholder });
    input.value = course[key];
    input.addEventListener("input", () => (course[key] = input.value));
    return html("label", {}, `${words} `, input);
  };
  const button = (words, onClick) => {
    const made = html("button", { type: "button" }, words);
    made.addEventListener("click", onClick);
    return made;
  };
  const picker = filePicker(html("input", { type: "file", hidden: "", class: "registration" }), (registrationName, registration) =>
    Object.assign(course, { registrationName, registration }),
  );
  const inverse = html("input", { type: "checkbox" });
  inverse.checked = course.is_inverse;
  inverse.addEventListener("input", () => (course.is_inverse = inverse.checked));
  const placing = [button(course.registrationName || "Registration…", () => picker.click()), picker];
  if (course.registration) placing.push(html("label", { title: "For an ITK transform" }, inverse, " the earlier image was the fixed one"));
  return html(
    "li",
    {},
    html("div", { class: "row" }, html("b", {}, course.name), ...placing, button("Remove", () => attempt(() => courses.splice(courses.indexOf(course), 1)))),
    html("div", { class: "row" }, ...(course.isResult ? [field("plan", "Plan", "solved")] : []), field("fractions", "Fractions", "its plan's"), field("recovery", "Recovered %", "0")),
  );
}
