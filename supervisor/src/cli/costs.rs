//! `costs`.

use std::path::PathBuf;

use sentra_agents::claude::projects_folder;
use sentra_engine::money::alerts::Alerts;
use sentra_engine::money::import;
use sentra_engine::planner;
use sentra_engine::project::{Checkout, Project};
use sentra_engine::relay;
use sentra_shared::error::{Context, Error, Result};
use sentra_shared::format;
use sentra_shared::money::Usd;
use sentra_shared::prices::Rates;
use sentra_shared::text::{count, one_line};
use sentra_store::{Costs, Group, Grouping};
use serde_json::{Map, Value, json};

use super::args::{CostsAction, CostsArgs, Format};
use crate::terminal;

pub const PRICE_BASIS: &str =
    "Costs are at API prices. On a subscription they are the API-equivalent, not a charge.";

pub async fn costs(args: CostsArgs) -> Result<()> {
    match args.action {
        Some(CostsAction::Import { folder, all, format }) => {
            import_transcripts(folder, all, format).await
        }
        Some(CostsAction::Prices(format)) => prices(format).await,
        None => report(&args).await,
    }
}

async fn report(args: &CostsArgs) -> Result<()> {
    let project = Project::here().await?;
    relay::deliver_spool(&project.home).await;
    planner::reconcile_abandoned(&project).await?;
    let ((groups, total), by) =
        (project.store.costs(args.by, args.since).await?, <&str>::from(args.by));
    let since = args.since.map(|day| day.and_time(chrono::NaiveTime::MIN).and_utc());
    let others = project.store.other_agents_used(since).await?;
    if args.format.json {
        let row = |group: &Group| {
            let mut row = Map::from_iter([(by.to_owned(), json!(group.name))]);
            row.extend(json!(group.costs).as_object().cloned().unwrap_or_default());
            row
        };
        terminal::json(
            &json!({ "by": by, "rows": groups.iter().map(row).collect::<Vec<_>>(), "total": total, "basis": PRICE_BASIS, "agents_of_unknown_cost": others }),
        );
    } else if args.csv {
        terminal::out(csv(by, &groups)?.trim_end());
    } else if groups.is_empty() {
        terminal::note(
            "No model calls are recorded. `sentra costs import` reads your past conversations.",
        );
    } else {
        terminal::out(table(args.by, &groups, &total));
    }
    format::unknown_cost(&others).iter().for_each(terminal::note);
    Ok(())
}

fn table(by: Grouping, groups: &[Group], total: &Costs) -> String {
    let row = |name: &str, costs: &Costs| {
        let counts = [
            costs.input_tokens,
            costs.output_tokens,
            costs.cache_write_tokens,
            costs.cache_read_tokens,
        ]
        .map(|n| n.to_string());
        let unpriced = if by == Grouping::Model && costs.unpriced_usd > Usd::ZERO && name != "total"
        {
            " (unpriced)"
        } else {
            ""
        };
        let cost = format::cost(costs.cost_usd, costs.lower_bound) + unpriced;
        [one_line(name, 60), costs.calls.to_string()]
            .into_iter()
            .chain(counts)
            .chain([cost])
            .collect::<Vec<_>>()
    };
    let nameless = if by == Grouping::Task { "(by hand)" } else { "(none)" };
    let header = [
        &<&str>::from(by).to_uppercase(),
        "CALLS",
        "INPUT",
        "OUTPUT",
        "CACHE WRITE",
        "CACHE READ",
        "COST",
    ];
    let rows =
        groups.iter().map(|group| row(group.name.as_deref().unwrap_or(nameless), &group.costs));
    let table = terminal::headed(header, rows.chain([row("total", total)]));
    let caching = match total.cache_savings_usd {
        saved if saved < Usd::ZERO => format!("cost {} more than it saved", Usd::ZERO - saved),
        saved => format!("saved {saved}"),
    };
    let notes = [
        Some(format!("{} went on failed attempts, and caching {caching}.", total.failed_attempts_usd)),
        (total.unpriced_usd > Usd::ZERO)
            .then(|| format!("{} is a guess, for unpriced models. Add them under [prices] in the config.", total.unpriced_usd)),
        total.lower_bound.then(|| "\"At least\" marks a lower bound: a conversation is still going, an answer was cut off, or its client gave no totals.".to_owned()),
        Some(PRICE_BASIS.to_owned()),
    ];
    format!("{table}\n\n{}", notes.into_iter().flatten().collect::<Vec<_>>().join("\n"))
}

fn csv(by: &str, groups: &[Group]) -> Result<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let header = "calls input_tokens output_tokens cache_write_tokens cache_read_tokens total_tokens \
                  cost_usd failed_attempts_usd cache_savings_usd unpriced_usd lower_bound";
    writer.write_record([by].into_iter().chain(header.split(' '))).context("cannot write CSV")?;
    for Group { name, costs: c, .. } in groups {
        let name = one_line(name.as_deref().unwrap_or_default(), 300);
        // A spreadsheet would run such a cell as a formula.
        let name = if name.starts_with(['=', '+', '-', '@']) { format!("'{name}") } else { name };
        let tokens = [
            c.input_tokens,
            c.output_tokens,
            c.cache_write_tokens,
            c.cache_read_tokens,
            c.total_tokens,
        ];
        let money = [c.cost_usd, c.failed_attempts_usd, c.cache_savings_usd, c.unpriced_usd]
            .map(Usd::exact);
        writer
            .serialize((name, c.calls, tokens, money, c.lower_bound))
            .context("cannot write CSV")?;
    }
    Ok(String::from_utf8_lossy(&writer.into_inner().context("cannot write CSV")?).into_owned())
}

async fn import_transcripts(folder: Option<PathBuf>, all: bool, format: Format) -> Result<()> {
    if let Some(folder) = folder.as_ref().filter(|folder| !folder.exists()) {
        return Err(Error::input(format!("there is no {}", folder.display()))
            .hint("Name a folder of Claude Code's transcripts, or none for its own."));
    }
    let (project, folder) =
        (Project::here().await?, folder.or_else(projects_folder).unwrap_or_default());
    planner::reconcile_abandoned(&project).await?;
    let imported = import::import(&project, &folder, all).await?;
    if format.json {
        terminal::json(&imported);
    } else {
        let (read, new) = (
            count(imported.conversations, "conversation"),
            count(imported.new_calls as usize, "new call"),
        );
        terminal::out(format!(
            "Read {read} from {}: {new}, {}.",
            folder.display(),
            imported.new_cost_usd
        ));
        if imported.other_conversations > 0 {
            terminal::out(format!(
                "Left out {} that began outside this repository.",
                imported.other_conversations
            ));
        }
        if imported.unplaced_files > 0 {
            terminal::out(format!(
                "Left out {} with no line that names a folder. A transcript is UTF-8, with one JSON object on each line.",
                count(imported.unplaced_files, "file")
            ));
        }
        if imported.unreadable_lines > 0 {
            terminal::out(format!(
                "Skipped {} that could not be read.",
                count(imported.unreadable_lines, "line")
            ));
        }
    }
    Alerts::new(&project).warn(&project.store.standing().await?, &terminal::console()).await
}

async fn prices(format: Format) -> Result<()> {
    let config = Checkout::here().await?.config;
    let names = "input output cache_write_5m cache_write_1h cache_read web_search fast us_only long_context_above \
                 long_context_input long_context_output";
    let values = |r: &Rates| {
        let always = [
            r.input,
            r.output,
            r.cache_write_5m,
            r.cache_write_1h,
            r.cache_read,
            r.web_search,
            r.fast,
            r.us_only,
        ];
        let long = r
            .long_context_above
            .map(|above| [above.into(), r.long_context_input, r.long_context_output]);
        always.into_iter().chain(long.into_iter().flatten()).map(Usd)
    };
    let prices = &config.prices;
    if format.json {
        let rates = |rates| {
            names
                .split(' ')
                .map(str::to_owned)
                .zip(values(rates).map(|value| json!(value)))
                .collect::<Value>()
        };
        let models: Map<_, _> =
            prices.models.iter().map(|(model, each)| (model.clone(), rates(each))).collect();
        terminal::json(
            &json!({ "date": prices.date, "fallback": prices.fallback, "models": models }),
        );
        return Ok(());
    }
    let header = [
        "MODEL",
        "INPUT",
        "OUTPUT",
        "WRITE 5M",
        "WRITE 1H",
        "READ",
        "SEARCH",
        "FAST",
        "US",
        "LONG ABOVE",
        "IN",
        "OUT",
    ];
    let rows = prices.models.iter().map(|(model, rates)| {
        [one_line(model, 60)].into_iter().chain(values(rates).map(Usd::exact)).collect()
    });
    terminal::out(terminal::headed(header, rows));
    terminal::out(format!(
        "\nDollars per million tokens or per thousand searches, then factors. Shipped rates are of {}.\nAnother model is priced as Claude Code prices it. Until then it counts as the newest of its family, or as {}.",
        prices.date, prices.fallback
    ));
    Ok(())
}
