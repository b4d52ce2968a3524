//! Which repositories belong to which project.

use sentra_shared::id::ProjectId;
use sqlx::types::Text;
use uuid::Uuid;

use super::{Database, Store};
use crate::error::Result;

/// One copy of a repository.
pub struct RepositoryCopy<'a> {
    pub id: Uuid,
    pub machine: &'a str,
    pub git_dir: &'a str,
}

impl Database {
    /// Whether this copy has joined the project, at this place or before it was moved.
    pub async fn is_member(&self, project: &ProjectId, clone: &RepositoryCopy<'_>) -> Result<bool> {
        let member = sqlx::query_scalar!(
            r#"WITH known AS (SELECT FROM project_clones WHERE project_id = $1 AND clone_id = $2 LIMIT 1),
               moved AS (INSERT INTO project_clones SELECT $1, $2, $3, $4 FROM known ON CONFLICT DO NOTHING)
               SELECT EXISTS (SELECT FROM known) AS "member!""#,
            project.as_str(),
            clone.id,
            clone.machine,
            clone.git_dir,
        );
        Ok(member.fetch_one(&self.pool).await?)
    }

    /// Makes the project if the name is free. Returns the anchors of whichever has the name.
    pub async fn found_project(
        &self,
        project: &ProjectId,
        anchors: &[String],
    ) -> Result<Vec<String>> {
        let anchors = sqlx::query_scalar!(
            "INSERT INTO projects (id, anchors) VALUES ($1, $2)
             ON CONFLICT (id) DO UPDATE SET anchors = projects.anchors RETURNING anchors",
            project.as_str(),
            anchors,
        );
        Ok(anchors.fetch_one(&self.pool).await?)
    }

    pub async fn join(
        &self,
        project: &ProjectId,
        clone: &RepositoryCopy<'_>,
        anchors: &[String],
    ) -> Result<()> {
        sqlx::query!(
            "WITH joined AS (INSERT INTO project_clones VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING)
             UPDATE projects SET anchors = ARRAY(SELECT DISTINCT unnest(anchors || $5)) WHERE id = $1",
            project.as_str(),
            clone.id,
            clone.machine,
            clone.git_dir,
            anchors,
        )
        .execute(&self.pool)
        .await?;
        Ok(())
    }
}

impl Store {
    /// Every project in this database.
    pub async fn projects(&self) -> Result<Vec<ProjectId>> {
        let ids =
            sqlx::query_scalar!(r#"SELECT id AS "id: Text<ProjectId>" FROM projects ORDER BY 1"#);
        Ok(ids.fetch_all(self.pool()).await?.into_iter().map(|id| id.0).collect())
    }

    /// The git folders of the project's copies on this machine.
    pub async fn local_clones(&self) -> Result<Vec<String>> {
        let folders = sqlx::query_scalar!(
            "SELECT DISTINCT git_dir FROM project_clones WHERE project_id = $1 AND machine = $2",
            self.project.as_str(),
            self.machine,
        );
        Ok(folders.fetch_all(self.pool()).await?)
    }
}
