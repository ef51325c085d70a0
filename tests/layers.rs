//! Reads the imports in src/, and holds them to the layers of docs/maintainers/architecture.md.

#![allow(clippy::unwrap_used)]

use std::collections::{BTreeMap, BTreeSet};
use std::fs::read_to_string;

use syn::visit::{self, Visit};

type ModulePath = Vec<String>;

/// Every path that a file names outside its tests, from the crate's root or from another crate's.
struct Imports {
    module: ModulePath,
    paths: Vec<ModulePath>,
    returns_string_errors: bool,
}

impl Imports {
    fn add(&mut self, path: &[String]) {
        let ups = path.iter().take_while(|part| *part == "super").count();
        self.paths.push(match path {
            [] => return,
            _ if ups > 0 => [&self.module[..self.module.len() - ups], &path[ups..]].concat(),
            [first, ..]
                if modules().contains_key(&[&self.module[..], &path[..1]].concat())
                    && first != "crate" =>
            {
                [&self.module, path].concat()
            }
            _ => path.to_vec(),
        });
    }

    fn add_tree(&mut self, mut path: ModulePath, tree: &syn::UseTree) {
        match tree {
            syn::UseTree::Path(step) => {
                path.push(step.ident.to_string());
                self.add_tree(path, &step.tree);
            }
            syn::UseTree::Group(all) => {
                all.items.iter().for_each(|it| self.add_tree(path.clone(), it))
            }
            syn::UseTree::Name(syn::UseName { ident })
            | syn::UseTree::Rename(syn::UseRename { ident, .. }) => {
                path.extend((ident != "self").then(|| ident.to_string()));
                self.add(&path);
            }
            syn::UseTree::Glob(_) => self.add(&path),
        }
    }
}

fn is_for_tests(attributes: &[syn::Attribute]) -> bool {
    attributes.iter().any(|it| match &it.meta {
        syn::Meta::List(list) => {
            list.path.is_ident("cfg") && list.tokens.to_string().contains("test")
        }
        meta => meta.path().is_ident("test"),
    })
}

impl Visit<'_> for Imports {
    fn visit_item(&mut self, item: &syn::Item) {
        match item {
            syn::Item::Mod(syn::ItemMod { attrs, .. })
            | syn::Item::Fn(syn::ItemFn { attrs, .. })
            | syn::Item::Impl(syn::ItemImpl { attrs, .. })
                if is_for_tests(attrs) => {}
            syn::Item::Use(import) => self.add_tree(Vec::new(), &import.tree),
            // Such a module is one deeper than its file.
            syn::Item::Mod(syn::ItemMod { ident, content: Some(_), .. }) => {
                self.module.push(ident.to_string());
                visit::visit_item(self, item);
                self.module.pop();
            }
            _ => visit::visit_item(self, item),
        }
    }

    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        if path.segments.len() > 1 {
            self.add(&Vec::from_iter(path.segments.iter().map(|it| it.ident.to_string())));
        }
        let last = path.segments.last().unwrap();
        if let syn::PathArguments::AngleBracketed(generics) = &last.arguments
            && let Some(syn::GenericArgument::Type(syn::Type::Path(error))) = generics.args.get(1)
        {
            self.returns_string_errors |= last.ident == "Result" && error.path.is_ident("String");
        }
        visit::visit_path(self, path);
    }
}

/// The file of each module that is not for tests.
fn modules() -> &'static BTreeMap<ModulePath, String> {
    static ALL: std::sync::OnceLock<BTreeMap<ModulePath, String>> = std::sync::OnceLock::new();
    ALL.get_or_init(|| {
        let files = glob::glob("src/**/*.rs").unwrap().map(|it| it.unwrap().display().to_string());
        let with_paths = files.map(|file| {
            let stem = file["src".len()..].trim_end_matches(".rs").trim_end_matches("/mod");
            (Vec::from_iter(format!("crate{stem}").split('/').map(String::from)), file)
        });
        let others = ["tests", "lib", "main", "fuzz", "rng", "input_limits"];
        with_paths.filter(|(path, _)| !path.iter().any(|it| others.contains(&&**it))).collect()
    })
}

fn read(module: &ModulePath, source: &str) -> Imports {
    let mut imports =
        Imports { module: module.clone(), paths: Vec::new(), returns_string_errors: false };
    imports.visit_file(&syn::parse_file(source).unwrap());
    imports
}

fn all_imports() -> impl Iterator<Item = Imports> {
    modules().iter().map(|(module, file)| read(module, &read_to_string(file).unwrap()))
}

/// What the manual's table lets each layer use.
fn layers() -> BTreeMap<String, String> {
    let page = read_to_string("docs/maintainers/architecture.md").unwrap();
    let rows = page.lines().skip_while(|line| !line.starts_with("| In `src/`")).skip(2);
    let cells = rows.take_while(|line| !line.is_empty()).map(|it| Vec::from_iter(it.split('|')));
    let named = cells.flat_map(|row| {
        let names = row[1].split('`').skip(1).step_by(2);
        names.map(move |name| {
            (name.trim_end_matches(".rs").trim_end_matches('/').into(), row[3].into())
        })
    });
    named.collect()
}

fn breaches(imports: &Imports) -> Vec<String> {
    let (layers, own) = (layers(), &imports.module[1]);
    let may_use = layers
        .get(own)
        .unwrap_or_else(|| panic!("add `{own}` to docs/maintainers/architecture.md"));
    let messages = ["fact", "slot", "fleet/messages"]
        .map(|it| read_to_string(format!("src/policy/{it}.rs")).unwrap())
        .concat();
    let is_pure = ["model", "policy"].contains(&&**own);
    let is_allowed = |path: &&ModulePath| match &Vec::from_iter(path.iter().map(|it| &**it))[..] {
        // No backend knows another.
        ["crate", "backend", other, ..] if own == "backend" && imports.module.len() > 2 => {
            let is_kind = std::path::Path::new("src/backend").join(other).is_dir();
            !is_kind || imports.module[2] == *other
        }
        ["crate", layer, ..] if layer == own => true,
        ["crate", "text" | "units" | "trust", ..] => own != "model",
        ["crate", "policy", name, ..] if may_use.contains("the messages of `policy`") => {
            ["struct", "enum"].iter().any(|kind| messages.contains(&format!("pub {kind} {name}")))
        }
        ["crate", layer, ..] => may_use.contains(&format!("`{layer}`")) || may_use.trim() == "All",
        ["tokio" | "rustix" | "tracing" | "Instant" | "SystemTime", ..] | ["Timestamp", "now"] => {
            !is_pure
        }
        ["std", "fs" | "io" | "env" | "process" | "thread" | "net", ..] => !is_pure,
        _ => true,
    };
    let wrong = imports.paths.iter().filter(|path| !is_allowed(path));
    wrong.map(|path| format!("{} uses {}", imports.module.join("::"), path.join("::"))).collect()
}

#[test]
fn each_layer_uses_only_what_the_manual_allows() {
    assert_eq!(Vec::from_iter(all_imports().flat_map(|it| breaches(&it))), [""; 0]);
}

#[test]
fn a_breach_is_seen_however_it_is_written() {
    for (module, source) in [
        ("crate::policy::health", "use crate::{config::Mode, backend::{self as b}};"),
        ("crate::policy::health", "fn f() { super::super::daemon::run(); }"),
        ("crate::policy::health", "fn f() { std::fs::read(\"x\"); }"),
        ("crate::probe::tree", "use crate::policy::{Fact, Engine};"),
        ("crate::backend::command", "use super::systemd::survey;"),
    ] {
        let module = module.split("::").map(String::from).collect();
        assert_eq!(breaches(&read(&module, source)).len(), 1, "{source}");
    }
}

#[test]
fn the_files_of_the_policy_import_each_other_in_no_circle() {
    let file_of = |path: &ModulePath| {
        (0..=path.len()).rev().map(|end| path[..end].to_vec()).find(|it| modules().contains_key(it))
    };
    let mut uses = BTreeMap::new();
    for imports in all_imports().filter(|it| it.module[1] == "policy") {
        let others = imports.paths.iter().filter_map(file_of).filter(|it| *it != imports.module);
        uses.insert(imports.module.clone(), BTreeSet::from_iter(others));
    }
    assert!(uses.values().any(|used| used.iter().any(|it| uses.contains_key(it))));
    // What is left, once those that use no other or that no other uses are gone, is a circle.
    while let Some(end) = uses.keys().find(|file| {
        !uses[*file].iter().any(|it| uses.contains_key(it))
            || !uses.values().any(|it| it.contains(*file))
    }) {
        uses.remove(&end.clone());
    }
    assert_eq!(Vec::from_iter(uses.keys().map(|it| it.join("::"))), [""; 0]);
}

#[test]
fn no_error_is_a_bare_string() {
    let module = vec!["crate".into(), "cli".into()];
    assert!(read(&module, "fn f() -> Option<Result<(), String>> {}").returns_string_errors);
    let found = all_imports().filter(|it| it.returns_string_errors);
    assert_eq!(Vec::from_iter(found.map(|it| it.module.join("::"))), [""; 0]);
}
