// See ../drivers.test.ts.
package main

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/arangodb/go-driver/v2/arangodb"
	"github.com/arangodb/go-driver/v2/arangodb/shared"
	"github.com/arangodb/go-driver/v2/connection"
)

type item struct {
	Key  string `json:"_key"`
	N    int    `json:"n"`
	Text string `json:"text"`
	Wide int64  `json:"wide"`
}

type object = map[string]any

var ctx = context.Background()

func main() {
	url, password, name := os.Args[1], os.Args[2], os.Args[3]
	_, err := connect(url, "wrong").Version(ctx)
	fmt.Println("wrong password:", refusal(err).Code)

	db := must(connect(url, password).CreateDatabase(ctx, name, nil))
	shards := 3
	items := must(db.CreateCollectionV2(ctx, "items", &arangodb.CreateCollectionPropertiesV2{NumberOfShards: &shards}))
	roads := arangodb.EdgeDefinition{Collection: "roads", From: []string{"towns"}, To: []string{"towns"}}
	graph := must(db.CreateGraph(ctx, "map", &arangodb.GraphDefinition{EdgeDefinitions: []arangodb.EdgeDefinition{roads}}, nil))
	must(must(graph.VertexCollection(ctx, "towns")).CreateVertex(ctx, object{"_key": "v0"}, nil))

	work(db, items, graph, 1)
	open := numbers(db)
	fmt.Println("waiting")
	must(fmt.Scanln())
	fmt.Println("open cursor:", sum(open))
	work(db, items, graph, 2)
}

// connect follows the driver's manual, which sets up HTTP/2.
func connect(url, password string) arangodb.Client {
	endpoint := connection.NewRoundRobinEndpoints([]string{url})
	link := connection.NewHttp2Connection(connection.DefaultHTTP2ConfigurationWrapper(endpoint, false))
	check(link.SetAuthentication(connection.NewBasicAuth("root", password)))
	return arangodb.NewClient(link)
}

func work(db arangodb.Database, items arangodb.Collection, graph arangodb.Graph, round int) {
	key := func(suffix any) string { return fmt.Sprintf("r%d-%v", round, suffix) }
	newItem := func(suffix any, n int) item { return item{key(suffix), n, "Crème brûlée", 9007199254740993} }
	var batch []item
	for n := range 30 {
		batch = append(batch, newItem(n, n))
	}
	must(items.CreateDocuments(ctx, batch))
	must(items.UpdateDocument(ctx, key(0), object{"n": 100}))
	must(items.DeleteDocument(ctx, key(1)))
	var read item
	must(items.ReadDocument(ctx, key(0), &read))
	fmt.Println("document:", read.N, read.Text, read.Wide)
	_, err := items.CreateDocument(ctx, newItem(0, 0))
	fmt.Println("duplicate:", refusal(err).ErrorNum)
	fmt.Println("cursor:", sum(numbers(db)))

	for _, fate := range []string{"kept", "undone"} {
		transaction := must(db.BeginTransaction(ctx, arangodb.TransactionCollections{Write: []string{"items"}}, nil))
		must(must(transaction.GetCollection(ctx, "items", nil)).CreateDocument(ctx, newItem(fate, 0)))
		if fate == "kept" {
			check(transaction.Commit(ctx, nil))
		} else {
			check(transaction.Abort(ctx, nil))
		}
	}
	fmt.Println("transactions:", must(items.Count(ctx)))

	must(must(graph.VertexCollection(ctx, "towns")).CreateVertex(ctx, object{"_key": fmt.Sprint("v", round)}, nil))
	road := object{"_from": fmt.Sprint("towns/v", round-1), "_to": fmt.Sprint("towns/v", round)}
	must(must(graph.EdgeDefinition(ctx, "roads")).CreateEdge(ctx, road, nil))
	reached := must(db.Query(ctx, "FOR v IN 1..9 OUTBOUND 'towns/v0' GRAPH 'map' RETURN v._key", nil))
	fmt.Println("graph:", strings.Join(rows[string](reached), ","))
}

func numbers(db arangodb.Database) arangodb.Cursor {
	options := arangodb.QueryOptions{BatchSize: 7, BindVars: object{"@items": "items"}}
	return must(db.Query(ctx, "FOR d IN @@items RETURN d", &options))
}

func sum(cursor arangodb.Cursor) (total int) {
	for _, row := range rows[item](cursor) {
		total += row.N
	}
	return total
}

func rows[Row any](cursor arangodb.Cursor) (all []Row) {
	for cursor.HasMore() {
		var row Row
		must(cursor.ReadDocument(ctx, &row))
		all = append(all, row)
	}
	return all
}

func refusal(err error) shared.ArangoError {
	isRefusal, details := shared.IsArangoError(err)
	if !isRefusal {
		panic(fmt.Sprint("the request was not refused: ", err))
	}
	return details
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
